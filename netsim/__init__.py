"""Simulate and count the signaling that selects devices for over-the-air federated learning."""

__version__ = "0.1.0"
