"""The SimPy wiring, the round loop and the scoring."""
