"""Federated learning over the simulated protocol. PyTorch is imported only when it trains."""

COLUMNS: dict[str, type] = {}
