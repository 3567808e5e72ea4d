"""Draws each point's last accuracy against its ε, for a sweep such as privacy.yaml.

python examples/studies/privacy_figure.py logs/privacy
"""

import sys
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

folder = Path(sys.argv[1])
tables = [pd.read_csv(path) for path in sorted(folder.glob("point-*/rounds.csv"))]
if not tables:
    sys.exit(f"{folder} holds no sweep.")

# ε adds up over the rounds, so a run's ε is its last, and not the mean that a summary shows.
ends = pd.DataFrame([table[["epsilon", "accuracy"]].ffill().iloc[-1] for table in tables])
ends = ends.sort_values("epsilon")
print(ends.to_string(index=False, float_format="{:.3f}".format))

figure = Figure(figsize=(5, 3.5), layout="constrained")
axes = figure.subplots()
axes.semilogx(ends["epsilon"], ends["accuracy"], "o-")
axes.set(xlabel="ε of the worst device", ylabel="Last test accuracy", ylim=(0, 1))
axes.set_xticks(ends["epsilon"], [f"{each:.3g}" for each in ends["epsilon"]])
axes.minorticks_off()
axes.grid(alpha=0.3)
figure.savefig(folder / "privacy.png", dpi=150)
print(f"The figure is {folder / 'privacy.png'}.")
