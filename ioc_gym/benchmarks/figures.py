"""The benchmark's overview, its curves against severity, and its sample trajectories."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from itertools import cycle
from operator import itemgetter
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from ioc_gym._runtime.figures import GREY, PALETTE, panels, plain
from ioc_gym.benchmarks.methods import EXPERT
from ioc_gym.benchmarks.shifts import Shift
from ioc_gym.benchmarks.standings import Standings
from ioc_gym.benchmarks.summary import ENDS, Metric, Row, grouped, interval

Styles = dict[str, dict[str, Any]]  # the keywords of `plot`, by method
Plots = dict[str, tuple[list[Row], Shift]]  # by title: a summary under one shift and under none

REFERENCE = {"color": "black", "linestyle": "--", "zorder": 5}
DOT_HEIGHT = 0.11  # inches, for each method on a line of the overview
LABELS_WIDTH = 2  # inches, for a legend, and again for the names of the overview's lines


def styles_for(reference: str, rivals: Iterable[str], yardsticks: Iterable[str] = ()) -> Styles:
    """A style for each method. Markers are hollow, so that all show where curves coincide."""
    styles: Styles = {reference: REFERENCE}
    for name, colour, marker in zip(rivals, cycle(PALETTE), cycle("os^vDP")):
        styles[name] = {"color": colour, "marker": marker, "fillstyle": "none"}
    for name, marker in zip(yardsticks, cycle("x*")):
        styles[name] = {"color": GREY, "marker": marker, "linestyle": ":"}
    return {name: style | {"label": plain(name).lstrip("_")} for name, style in styles.items()}


def overview(groups: Mapping[str, Standings], metric: Metric, styles: Styles) -> Figure:
    """A panel for each group, a line for each standing, and a dot with its interval a method."""
    figure, axes = panels(len(groups))
    dots = len(styles) * max(map(len, groups.values()))
    figure.set_size_inches(figure.get_figwidth() + LABELS_WIDTH, 2 + DOT_HEIGHT * dots)
    for each, (title, standings) in zip(axes, groups.items(), strict=True):
        for line, standing in enumerate(standings.values()):
            each.axhspan(line - 0.5, line + 0.5, color="whitesmoke" if line % 2 else "none", lw=0)
            heights = np.linspace(line - 0.5, line + 0.5, len(standing.draws) + 2)[1:-1]
            for (method, draws), height in zip(standing.draws.items(), heights, strict=True):
                value, *ends = interval(draws)
                each.plot(ends, [height] * 2, color=styles[method]["color"])
                each.plot(value, height, **styles[method] | {"linestyle": "", "fillstyle": "full"})
        each.axvline(1, **styles[EXPERT] | {"zorder": 1})
        each.set_yticks(range(len(standings)), list(map(plain, standings)))
        each.set(title=plain(title), ylim=(len(standings) - 0.5, -0.5))
        _scale(each.xaxis, metric)
    better = "less" if metric.is_cost else "more"
    figure.supxlabel(f"{metric.label}; {better} is better", fontsize="medium")
    return with_legend(figure)


def curves(plots: Plots, metric: Metric, styles: Styles) -> Figure:
    """A panel for each plot, with a curve a method against the shift's severity."""
    figure, axes = panels(min(len(plots), 3), -(-len(plots) // 3))
    for each, (title, (summary, shift)) in zip(axes, plots.items(), strict=False):
        for method, rows in grouped(summary, itemgetter("method")).items():
            x = [shift.none if row["shift"] == "none" else row["severity"] for row in rows]
            if method == EXPERT and len(rows) == 1:
                x, rows = [shift.none, shift.severities[-1]], rows * 2
            if method in styles:
                figures = [[row[metric.column + end] for end in ENDS] for row in rows]
                draw_band(each, x, figures, **styles[method])
        each.set(title=plain(title), xlabel=shift.axis, xticks=[shift.none, *shift.severities])
        each.xaxis.set_major_formatter("{x:g}")
        each.xaxis.set_inverted(shift.severities[-1] < shift.none)
        _scale(each.yaxis, metric)
    for each in axes[len(plots) :]:
        each.remove()
    figure.supylabel(metric.column.replace("_", " "), fontsize="medium")
    return with_legend(figure)


def paths(plots: Mapping[str, Mapping[str, Any]], styles: Styles) -> Figure:
    """A panel for each plot, whose paths by method are (steps,) or (steps, episodes).

    The first method's set the view, which the others' may leave.
    """
    figure, axes = panels(len(plots))
    for each, (title, lines) in zip(axes, plots.items(), strict=True):
        for name, path in lines.items():
            each.plot(path, **styles[name] | {"markevery": max(len(path) // 8, 1)})
        first = next(iter(lines.values()))
        margin = np.ptp(first) / 2 or 1
        each.set(title=title, xlabel="step", ylim=(np.min(first) - margin, np.max(first) + margin))
    return with_legend(figure)


def draw_band(axes: Any, x: ArrayLike, figures: Any, **style: Any) -> None:
    """`figures` has a row for each x: the curve's value, and the two ends of the band."""
    y, low, high = np.transpose(figures)
    (line,) = axes.plot(x, y, **style)
    axes.fill_between(x, low, high, color=line.get_color(), alpha=0.15, linewidth=0)


def with_legend(figure: Figure) -> Figure:
    """The figure, with one legend for all its panels beside them."""
    pairs = (zip(*each.get_legend_handles_labels(), strict=True) for each in figure.axes)
    if handles := {label: handle for pair in pairs for handle, label in pair}:
        figure.set_figwidth(figure.get_figwidth() + LABELS_WIDTH)
        figure.legend(handles.values(), handles, loc="outside right upper", frameon=False)
    return figure


def _scale(axis: Any, metric: Metric) -> None:
    """Scores show 0 and 1, and costs the least lead that counts, or rounding would fill the axis.

    Costs that are far apart get a logarithmic axis.
    """
    axis.set_data_interval(*((1, 1 + metric.margin) if metric.is_cost else (0, 1)))
    low, high = axis.get_data_interval()
    if metric.is_cost and high > 5 and low > 0:
        axis.axes.set(**{f"{axis.axis_name}scale": "log"})
        axis.set_minor_formatter(ticker.NullFormatter())
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 200 else (1,)))
    axis.set_major_formatter("{x:g}")
    axis.axes.autoscale(axis=axis.axis_name)
