"""Box plots, convergence curves and fronts, with a panel for each problem."""

import io
import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, LogFormatterSciNotation

from deap_ahx.reporting.plots import COLOURS, add_axes, draw_front, new_figure, plain
from deap_ahx.study.job import TRACED_RUNS
from deap_ahx.study.report.formats import Picture
from deap_ahx.study.scores import Group, Sample, columns_of

Row = dict[str, Sample]
_ACROSS = 5


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png")
    return buffer.getvalue()


def pictures_of(name: str, group: Group) -> list[Picture]:
    traced = f"Median IGD against evaluations, over the first {TRACED_RUNS} runs."
    return [
        Picture(f"Spread of {name}", "The final IGD of all runs.", png(panels(group, draw_boxes))),
        Picture(f"Convergence of {name}", traced, png(panels(group, draw_curves))),
        Picture(
            f"Fronts of {name}",
            "The run with the median IGD; the reference front is grey.",
            png(panels(group, _draw_fronts, spatial=True)),
        ),
    ]


def panels(group: Group, draw: Callable[[Any, Row], None], spatial: bool = False, most_across: int = _ACROSS) -> Figure:
    across = min(len(group), most_across)
    down = math.ceil(len(group) / across)
    width, height = max(2.5 * across, 5.0), 2.3 * down + 0.7 + (across < 3)
    margins = {"left": 0.7 / width, "right": 1 - 0.2 / width, "bottom": 0.4 / height, "top": 1 - 0.75 / height}
    figure = new_figure(width, height, wspace=0.42, hspace=0.4, **margins)
    for place, (problem, row) in enumerate(group.items(), 1):
        n_obj = len(next(iter(row.values())).yardstick.names)
        ax = add_axes(figure, n_obj if spatial else 2, (down, across, place))
        draw(ax, row)
        ax.set_title(plain(problem), fontsize=10, y=1.0)
        ax.tick_params(which="both", labelsize=7, **({"pad": -3} if ax.name == "3d" else {}))
        if ax.name != "3d":
            ax.spines[["top", "right"]].set_visible(False)
    labels = [plain(column) for column in columns_of(group)]
    keys = [Line2D([], [], color=colour, linewidth=4) for colour, _ in zip(itertools.cycle(COLOURS), labels)]
    figure.legend(keys, labels, loc="upper center", ncols=min(len(labels), 2 * across + 1), frameon=False, fontsize=9)
    return figure


def _log_scale(ax: Any, values: np.ndarray) -> None:
    shown = values[np.isfinite(values)]
    if len(shown) and shown.min() > 0 and shown.max() > 8 * shown.min():
        ax.set_yscale("log")
        ax.yaxis.set_minor_formatter(LogFormatterSciNotation(minor_thresholds=(1, 0.4)))
    else:
        ax.locator_params(axis="y", nbins=4)


def draw_boxes(ax: Any, row: Row) -> None:
    everything = [sample.values("igd") for sample in row.values()]
    for place, (values, colour) in enumerate(zip(everything, itertools.cycle(COLOURS))):
        if len(finite := values[np.isfinite(values)]):
            styles = {f"{part}props": {"color": colour} for part in ("box", "whisker", "cap", "median")}
            outliers = {"marker": "+", "markersize": 4, "markeredgecolor": colour}
            ax.boxplot(finite, positions=[place], widths=0.6, manage_ticks=False, flierprops=outliers, **styles)
    ax.set(xticks=[], xlim=(-0.6, len(row) - 0.4))
    _log_scale(ax, np.concatenate(everything))


def draw_curves(ax: Any, row: Row) -> None:
    curves = [sample.curve() for sample in row.values()]
    for curve, colour in zip(curves, itertools.cycle(COLOURS)):
        ax.plot(*curve, color=colour, linewidth=1.3)
    ax.locator_params(axis="x", nbins=3)
    ax.xaxis.set_major_formatter(EngFormatter(sep=""))
    _log_scale(ax, np.concatenate([distances for _, distances in curves]))


def _draw_fronts(ax: Any, row: Row) -> None:
    yardstick = next(iter(row.values())).yardstick
    layers = [
        (sample.fronts[np.argsort(sample.scores["igd"])[len(sample.fronts) // 2]], colour, "")
        for sample, colour in zip(row.values(), itertools.cycle(COLOURS))
        if sample.fronts
    ]
    front = yardstick.front[:: len(yardstick.front) // 1500 + 1]
    draw_front(ax, layers, front, yardstick.names, small=True)
