"""The picture in docs/performance.md."""

from itertools import accumulate
from pathlib import Path

from matplotlib import rcParams
from matplotlib.figure import Figure


def lift_against_time(title: str, curves: dict[str, list[tuple[float, float]]], best: float) -> None:
    """Each curve is a list of seconds and lift, and is drawn as the best lift by each time."""
    rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "varalloc"})
    figure = Figure(figsize=(7, 3.8), layout="constrained")
    axes = figure.subplots()
    for name, points in curves.items():
        seconds, lifts = zip(*sorted(points), strict=True)
        shares = [100 * lift / best for lift in accumulate(lifts, max)]
        axes.plot(seconds, shares, marker=".", label=name, linewidth=2.5 if name == "varalloc" else 1.2)
    axes.axhline(99, color="grey", linestyle=":", linewidth=1)
    axes.set(xscale="log", ylim=(92, 100.3), xlabel="seconds", ylabel="% of the best lift", title=title)
    axes.legend(loc="lower right", frameon=False, fontsize="small")
    figure.savefig(Path(__file__).parents[1] / "docs/images/lift-against-time.svg", metadata={"Date": None})
