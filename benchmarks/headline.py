"""Draws the README's figure from the league's tables in docs/protocols/README.md.

python benchmarks/headline.py
"""

from pathlib import Path

from matplotlib import ticker

from netsim.report import style

DOCS = Path(__file__).parent.parent / "docs"
LINES = {  # a column of the league: its name in the figure, and the side of its labels
    "sounding": ("Measure every channel,\nthen optimise the beam", 1),
    "all": ("Every device reports\nits gain (the paper)", -1),
    "digital steering": ("Steer the beam\nover the air", 1),
    "ladder": ("Count the devices\nover the air (ladder)", 1),
}


def league(title, column):
    """A column of the table under that title, by K, for equal links at 10 dB."""
    page = (DOCS / "protocols/README.md").read_text("utf-8")
    lines = page.split(f"### {title}\n\n")[1].split("\n\n")[0].replace(",", "").splitlines()
    header, _, *rows = ([cell.strip() for cell in line.split("|")] for line in lines)
    cells = (dict(zip(header, row, strict=True)) for row in rows)
    return {
        int(row["K"]): float(row[column])
        for row in cells
        if (row["Channels"], row["SNR (dB)"]) == ("unit", "10") and row[column]
    }


@style.styled()
def draw():
    figure, axes = style.new_figure("Devices in the cell", "Channel uses in a round", (5.9, 3.1))
    for index, (column, (name, side)) in enumerate(LINES.items()):
        uses, snr_db = league("Channel uses", column), league("SNR of the sum, in dB", column)
        look = style.series(index) | {"linestyle": "-"}
        axes.plot(list(uses), list(uses.values()), **look)
        text = {"color": look["color"], "textcoords": "offset points", "va": "center"}
        for point in list(uses.items())[1:]:
            beside = {"xytext": (-4, 9) if side > 0 else (2, -12), "ha": "center", "size": 7}
            axes.annotate(f"{snr_db[point[0]]:.1f} dB", point, **beside, **text)
        end = max(uses.items())
        above = {"xytext": (-30, 6), "ha": "right"} if end[0] < 10**5 else {"xytext": (18, 0)}
        axes.annotate(name, end, weight="bold", **above, **text)
    axes.set(xscale="log", yscale="log", xlim=(80, 1.2e5), ylim=(50, 1e6))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(ticker.StrMethodFormatter("{x:,.0f}"))
    axes.minorticks_off()
    axes.set_title("The cost of selecting 10 devices, with the SNR of their sum", loc="left")
    figure.savefig(DOCS / "figures/headline.png", dpi=130)


if __name__ == "__main__":
    draw()
