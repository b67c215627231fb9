"""Log-log plots, one panel a case."""
import math
from dataclasses import dataclass
from pathlib import Path

from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

COLORS = {
    "himexp": "#d62728", "himexp2j": "#ff7f0e", "himexp2n": "#bcbd22", "exprb43": "#e377c2", "imexprk1": "#17becf",
    "imexprk2": "#1f77b4", "bdf": "#1f77b4", "cvode": "#2ca02c", "arkimex": "#9467bd", "rosw": "#8c564b",
    "rk": "#17becf", "sbdf2": "#555555", "ssp": "#000000",
    "auto": "#d62728", "davidson": "#1f77b4", "krylov": "#2ca02c", "chebyshev": "#9467bd",
}


@dataclass
class Line:
    method: str
    points: list[tuple[float, float]]
    variant: str = ""
    dashed: bool = False


def label_narrow_axis(axis: Axis) -> None:
    """Powers of ten alone would leave it with one label, or none."""
    low, high = axis.get_view_interval()
    axis.set_minor_formatter(NullFormatter())
    if high < 60 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)) if high > 4 * low else MaxNLocator(3))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))


def draw(path: Path, panels: dict[str, list[Line]], xlabel: str, ylabel: str, columns: int = 3,
         ylimits: tuple[float, float] | None = None) -> None:
    panels = {title: lines for title, lines in panels.items() if any(line.points for line in lines)}
    if not panels:
        return
    columns = min(columns, len(panels))
    rows = math.ceil(len(panels) / columns)
    figure = Figure(figsize=(3.7 * columns + 1.7, 3.3 * rows), layout="constrained")
    legend = {}
    for index, (title, lines) in enumerate(panels.items()):
        axes = figure.add_subplot(rows, columns, index + 1, title=title, xlabel=xlabel, xscale="log", yscale="log")
        for line in lines:
            if line.points:
                color, ours = COLORS[line.method], line.method == "himexp"
                handle, = axes.plot(*zip(*line.points), "o--" if line.dashed else "o-", color=color,
                                    linewidth=2.6 if ours else 1.2, markersize=4, zorder=3 if ours else 2,
                                    markerfacecolor="white" if line.dashed else color)
                legend[f"{line.method}, {line.variant}" if line.variant else line.method] = handle
        axes.set(ylabel="" if index % columns else ylabel, ylim=ylimits)
        label_narrow_axis(axes.xaxis)
        label_narrow_axis(axes.yaxis)
        axes.grid(alpha=0.3)
    figure.get_layout_engine().set(rect=(0, 0, 1 - 1.7 / figure.get_figwidth(), 1))
    labels = sorted(legend, key=lambda label: (label.partition(", ")[2], label))
    figure.legend([legend[label] for label in labels], labels, loc="center right", frameon=False, fontsize=9)
    figure.savefig(path, dpi=110)
