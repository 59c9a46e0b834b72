"""The first-packet study's picture."""

from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

# Told apart by dashes too, for readers who cannot tell the colours apart.
STYLES = [("#d55e00", "-"), ("#e69f00", "--"), ("#555555", "-"), ("#56b4e9", "--"),
          ("#0072b2", "-"), ("#009e73", ":")]
POINTS = 120


def plot_waits(curves: dict[int, dict[str, list[float | None]]], path: Path) -> None:
    """For each mapping delay, the share of first packets that had not arrived after a time."""
    matplotlib.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "premap", "font.size": 10})
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    panels = figure.subplots(1, len(curves), sharey=True, squeeze=False)[0]
    for panel, (delay, setups) in zip(panels, curves.items()):
        times = [1 + (1.3 * delay - 1) * step / POINTS for step in range(POINTS + 1)]
        for (label, waits), (colour, dashes) in zip(setups.items(), STYLES):
            shares = [100 * sum(wait is None or wait > time for wait in waits) / len(waits)
                      for time in times]
            panel.plot(times, shares, dashes, color=colour, linewidth=2, label=label, clip_on=False)
        panel.set(title=f"A mapping takes {delay} ms", xlabel="ms after it was sent",
                  xlim=(0, times[-1]))
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(axis="y", alpha=0.3)
    panels[0].set(ylabel="First packets not yet delivered, %", ylim=(0, None))
    panels[-1].legend(loc="center left", bbox_to_anchor=(1.02, 0.5), frameon=False)
    figure.savefig(path, metadata={"Date": None, "Creator": None})
