"""A rough model of how long one solve takes."""


def expected_seconds(name: str, devices: int, antennas: int, select: int | None) -> float:
    """The CPU time of one solve. `select` is None under a limit."""
    return (2e-5 if name == "multistart" else 2e-3) * devices * antennas
