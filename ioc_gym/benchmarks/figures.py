"""The benchmark's overview, its curves against severity, and its sample trajectories."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from operator import itemgetter
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from ioc_gym._runtime.figures import GREY, PALETTE, panels, plain
from ioc_gym.benchmarks.methods import DEMONSTRATOR, EXPERT, ON_TRUTH, is_yardstick
from ioc_gym.benchmarks.runs import Record
from ioc_gym.benchmarks.shifts import Shift
from ioc_gym.benchmarks.standings import Standings
from ioc_gym.benchmarks.summary import ENDS, Metric, Row, grouped, interval

Styles = dict[str, dict[str, Any]]  # the keywords of `plot`, by method
Plots = dict[str, tuple[list[Row], Shift]]  # by title: a summary under one shift and under none

REFERENCE = {"color": "black", "linestyle": "--", "linewidth": 1, "zorder": 5}
YARDSTICK_MARKERS = {DEMONSTRATOR: "x", ON_TRUTH: "*"}
DOT_HEIGHT = 0.11  # inches, for each method on a line of the overview
NARROWEST = 1, 1.02  # of an axis of relative costs, or rounding errors would fill it


def styles_for(reference: str, rivals: Iterable[str]) -> Styles:
    styles: Styles = {reference: REFERENCE | {"label": reference}}
    for index, name in enumerate(dict.fromkeys(rivals)):
        look = {"color": PALETTE[index % len(PALETTE)], "marker": "os^vDP"[index % 6]}
        # The first is widest, so that it still shows where curves coincide.
        sizes = {"markersize": 4} if index else {"markersize": 8, "linewidth": 3}
        styles[name] = look | sizes | {"label": plain(name).lstrip("_")}
    return styles


def styles_of(summary: list[Row]) -> Styles:
    styles = styles_for(EXPERT, (row["method"] for row in summary if not is_yardstick(row)))
    for name in (row["method"] for row in summary if is_yardstick(row)):
        if marker := YARDSTICK_MARKERS.get(name):
            styles[name] = {"color": GREY, "marker": marker, "linestyle": ":", "label": name}
    return styles


def overview(groups: Mapping[str, Standings], metric: Metric, styles: Styles) -> Figure:
    """A panel for each group, a line for each standing, and a dot with its interval a method."""
    figure, axes = panels(len(groups))
    dots = len(styles) * max(map(len, groups.values()))
    figure.set_size_inches(2 + figure.get_figwidth(), 2 + DOT_HEIGHT * dots)
    for each, (title, standings) in zip(axes, groups.items(), strict=True):
        for line, standing in enumerate(standings.values()):
            each.axhspan(line - 0.5, line + 0.5, color="whitesmoke" if line % 2 else "none", lw=0)
            heights = np.linspace(line - 0.5, line + 0.5, len(standing.draws) + 2)[1:-1]
            for (method, draws), height in zip(standing.draws.items(), heights, strict=True):
                value, *ends = interval(draws)
                each.plot(ends, [height] * 2, color=styles[method]["color"])
                each.plot(value, height, **styles[method] | {"markersize": 6, "linestyle": ""})
        each.axvline(1, **styles[EXPERT] | {"zorder": 1})
        each.set_yticks(range(len(standings)), list(map(plain, standings)))
        each.set(title=plain(title), ylim=(len(standings) - 0.5, -0.5))
        each.tick_params(axis="y", length=0)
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
                figures = [[row[metric.column + end] for row in rows] for end in ENDS]
                draw_band(each, x, *figures, **styles[method])
        each.set(title=plain(title), xlabel=shift.axis, xticks=[shift.none, *shift.severities])
        each.xaxis.set_major_formatter("{x:g}")
        each.xaxis.set_inverted(shift.severities[-1] < shift.none)
        _scale(each.yaxis, metric)
    for each in axes[len(plots) :]:
        each.remove()
    figure.supylabel(metric.column.replace("_", " "), fontsize="medium")
    return with_legend(figure)


def trajectories(records: list[Record], styles: Styles) -> Figure:
    figure, axes = panels(len(records[0]["trajectories"]))
    for index, each in enumerate(axes):
        draw_paths(each, {r["method"]: r["trajectories"][index] for r in records}, styles)
        each.set(title=f"Episode {index}", ylabel=records[0]["state_name"])
    return with_legend(figure)


def draw_band(
    axes: Any, x: ArrayLike, y: ArrayLike, low: ArrayLike, high: ArrayLike, **style: Any
) -> None:
    (line,) = axes.plot(x, y, **style)
    axes.fill_between(x, low, high, color=line.get_color(), alpha=0.15, linewidth=0)


def draw_paths(axes: Any, paths: Mapping[str, Any], styles: Styles) -> None:
    """Each is (steps,) or (steps, episodes). The first sets the view, which others may leave."""
    for name, path in paths.items():
        axes.plot(path, **styles[name] | {"marker": None})
    first = next(iter(paths.values()))
    margin = np.ptp(first) / 2 or 1
    axes.set(xlabel="step", ylim=(np.min(first) - margin, np.max(first) + margin))


def with_legend(figure: Figure) -> Figure:
    """One for all its panels, above them."""
    pairs = (zip(*each.get_legend_handles_labels(), strict=True) for each in figure.axes)
    if handles := {label: handle for pair in pairs for handle, label in pair}:
        widest = 0.6 + 0.085 * max(map(len, handles))  # inches
        columns = max(int(figure.get_figwidth() / widest), 1)
        figure.legend(
            handles.values(), handles, loc="outside upper center", ncols=columns, frameon=False
        )
    return figure


def _scale(axis: Any, metric: Metric) -> None:
    """Scores show 0 and 1, and costs that are far apart get a logarithmic axis."""
    axis.set_data_interval(*(NARROWEST if metric.is_cost else (0, 1)))
    low, high = axis.get_data_interval()
    if metric.is_cost and high > 5 and low > 0:
        axis.axes.set(**{f"{axis.axis_name}scale": "log"})
        axis.set_minor_formatter(ticker.NullFormatter())
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 200 else (1,)))
    axis.set_major_formatter("{x:g}")
    axis.axes.autoscale(axis=axis.axis_name)
