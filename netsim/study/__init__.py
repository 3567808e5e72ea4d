"""Theory, sweeps and the paper's experiments."""
