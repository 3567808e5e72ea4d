"""Rows of text as aligned lines."""

from collections.abc import Iterator, Sequence

from netsim.text import as_printed, printable


def aligned(rows: Sequence[Sequence[str]], left: int = 1) -> Iterator[str]:
    """The first `left` columns go to the left, and the rest to the right."""
    cells = [[as_printed(printable(cell)) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        padded = (
            cell.ljust(width) if index < left else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        yield "  ".join(padded).rstrip()
