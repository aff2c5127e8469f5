"""The benchmark's overview, its curves against severity, and its sample trajectories."""

from __future__ import annotations

from collections.abc import Mapping, Set
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure

from ioc_gym._runtime.figures import GREY, PALETTE, panels, plain
from ioc_gym.benchmarks.methods import DEMONSTRATOR, EXPERT, ON_TRUTH, is_yardstick
from ioc_gym.benchmarks.runs import Record
from ioc_gym.benchmarks.standings import Standing
from ioc_gym.benchmarks.summary import Metric, Row
from ioc_gym.benchmarks.tasks import Shift


def overview(groups: Mapping[str, list[Standing]], measure: Metric) -> Figure:
    """A panel for each group, a line for each standing, and a dot with its interval a method."""
    figure, axes = panels(len(groups))
    methods = [method for group in groups.values() for each in group for method in each.draws]
    yardsticks = {m for each in groups.values() for s in each for m in s.yardsticks}
    styles, lines = _styles(methods, yardsticks), max(map(len, groups.values()))
    figure.set_size_inches(2 + 4.5 * len(groups), 2 + 0.11 * (1 + len(set(methods))) * lines)
    for each, (title, standings) in zip(axes, groups.items(), strict=True):
        for line, standing in enumerate(standings):
            each.axhspan(line - 0.5, line + 0.5, color="black", alpha=0.04 * (line % 2), lw=0)
            offsets = np.linspace(-0.5, 0.5, len(standing.draws) + 2)[1:-1]
            for method, offset in zip(standing.draws, offsets, strict=True):
                value, *ends = standing.interval(method)
                look = styles[method] | {"markersize": 6, "linestyle": ""}
                each.plot(ends, [line + offset] * 2, color=look["color"], linewidth=1.5)
                each.plot(value, line + offset, **look)
        each.axvline(1, **styles[EXPERT] | {"zorder": 1})
        each.set_yticks(range(len(standings)), [plain(standing.label) for standing in standings])
        each.set(title=title, ylim=(len(standings) - 0.5, -0.5))
        each.tick_params(axis="y", length=0)
        _scale(each, "x", measure)
    better = "less" if measure.is_cost else "more"
    figure.supxlabel(f"{measure.label}; {better} is better", fontsize="medium")
    _legend(figure, axes)
    return figure


def curves(
    summary: list[Row],
    cells: Mapping[str, tuple[str, str]],
    shifts: Mapping[str, Shift],
    measure: Metric,
) -> Figure:
    """A panel for each title, of one environment under one shift."""
    figure, axes = panels(min(len(cells), 3), -(-len(cells) // 3))
    styles = _styles_of(summary)
    for each, (title, (env, name)) in zip(axes, cells.items(), strict=False):
        shift = shifts[name]
        for method, style in styles.items():
            rows = [
                r
                for r in summary
                if (r["env"], r["method"]) == (env, method) and r["shift"] in ("none", name)
            ]
            x = [shift.none if row["shift"] == "none" else row["severity"] for row in rows]
            y, low, high = (
                [row[f"{measure.column}{end}"] for row in rows] for end in ("", "_low", "_high")
            )
            if method == EXPERT and len(rows) == 1:
                x, y, low, high = [shift.none, shift.severities[-1]], y * 2, low * 2, high * 2
            each.plot(x, y, **style)
            each.fill_between(x, low, high, color=style["color"], alpha=0.15, linewidth=0)
        each.set(title=plain(title), xlabel=shift.axis, xticks=[shift.none, *shift.severities])
        each.xaxis.set_major_formatter("{x:g}")
        each.xaxis.set_inverted(shift.severities[-1] < shift.none)
        _scale(each, "y", measure)
    for each in axes[len(cells) :]:
        each.remove()
    figure.supylabel(measure.column.replace("_", " "), fontsize="medium")
    _legend(figure, axes[:1])
    return figure


def trajectories(records: list[Record], env: str) -> Figure:
    figure, axes = panels(3)
    styles = _styles_of(records)
    for record in (r for r in records if r["env"] == env and "trajectories" in r):
        for index, (each, path) in enumerate(zip(axes, record["trajectories"], strict=False)):
            each.plot(path, **styles[record["method"]] | {"marker": None})
            each.set(title=f"Episode {index}", xlabel="step", ylabel=record["state_name"])
            if record["method"] == EXPERT:  # Whatever diverges may leave the picture.
                margin = 0.6 * np.ptp(path) + 1e-9
                each.set_ylim(min(path) - margin, max(path) + margin)
    _legend(figure, axes[:1])
    return figure


def _styles_of(rows: list[dict[str, Any]]) -> dict[str, dict[str, Any]]:
    return _styles([r["method"] for r in rows], {r["method"] for r in rows if is_yardstick(r)})


def _styles(methods: list[str], yardsticks: Set[str]) -> dict[str, dict[str, Any]]:
    styles: dict[str, dict[str, Any]] = {
        EXPERT: {"color": "black", "linestyle": "--", "linewidth": 1, "zorder": 5, "label": EXPERT}
    }
    for index, method in enumerate(m for m in dict.fromkeys(methods) if m not in yardsticks):
        look = {"color": PALETTE[index % len(PALETTE)], "marker": "os^vDP"[index % 6]}
        # The first is widest, so that it still shows where curves coincide.
        sizes = {"linewidth": 1.5 if index else 3.5, "markersize": 4 if index else 8}
        styles[method] = look | sizes | {"label": plain(method).lstrip("_")}
    for name, marker in ((DEMONSTRATOR, "x"), (ON_TRUTH, "*")):
        if name in yardsticks:
            styles[name] = {"color": GREY, "marker": marker, "linestyle": ":", "label": name}
    return styles


def _scale(axes: Any, name: str, measure: Metric) -> None:
    axis, (low, high) = getattr(axes, f"{name}axis"), getattr(axes.dataLim, f"interval{name}")
    if not measure.is_cost:
        axes.set(**{f"{name}lim": (min(low, 0) - 0.05, max(high, 1) + 0.05)})
    elif high > 5 and low > 0:
        axes.set(**{f"{name}scale": "log"})
        axis.set_minor_formatter(ticker.NullFormatter())
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 200 else (1,)))
    elif high < 1.02:  # Or rounding errors would fill the panel.
        axes.set(**{f"{name}lim": (min(low - 0.002, 0.99), 1.022)})
    axis.set_major_formatter("{x:g}")


def _legend(figure: Figure, axes: list[Any]) -> None:
    pairs = (zip(*each.get_legend_handles_labels(), strict=True) for each in axes)
    if handles := {label: handle for pair in pairs for handle, label in pair}:
        widest = 0.6 + 0.085 * max(map(len, handles))  # inches
        columns = max(int(figure.get_figwidth() / widest), 1)
        figure.legend(
            handles.values(), handles, loc="outside upper center", ncols=columns, frameon=False
        )
