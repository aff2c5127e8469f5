"""The benchmark's curves of cost against severity, and its sample trajectories."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure

from ioc_gym._figures import PALETTE, panels, plain
from ioc_gym.benchmarks.methods import EXPERT
from ioc_gym.benchmarks.runs import Record
from ioc_gym.benchmarks.summary import Row
from ioc_gym.benchmarks.tasks import SHIFTS


def curves(summary: list[Row], cells: list[tuple[str, str]], titles: list[str]) -> Figure:
    """A panel for each (environment, shift)."""
    figure, axes = panels(min(len(cells), 3), -(-len(cells) // 3))
    styles = _styles([row["method"] for row in summary])
    for each, (env, name), title in zip(axes, cells, titles, strict=False):
        shift = SHIFTS[name]
        for method, style in styles.items():
            rows = [
                r
                for r in summary
                if (r["env"], r["method"]) == (env, method) and r["shift"] in ("none", name)
            ]
            x = [shift.none if row["shift"] == "none" else row["severity"] for row in rows]
            y, low, high = (
                [row[f"relative_cost{end}"] for row in rows] for end in ("", "_low", "_high")
            )
            if method == EXPERT and len(rows) == 1:
                x, y, low, high = [shift.none, shift.severities[-1]], y * 2, low * 2, high * 2
            each.plot(x, y, **style)
            each.fill_between(x, low, high, color=style["color"], alpha=0.15, linewidth=0)
        each.set(title=plain(title), xlabel=shift.axis, xticks=[shift.none, *shift.severities])
        each.xaxis.set_major_formatter("{x:g}")
        each.xaxis.set_inverted(shift.severities[-1] < shift.none)
        _cost_axis(each)
    for each in axes[len(cells) :]:
        each.remove()
    figure.supylabel("true cost, relative to the expert's", fontsize="medium")
    _legend(figure, axes[0])
    return figure


def trajectories(records: list[Record], env: str) -> Figure:
    figure, axes = panels(3)
    styles = _styles([record["method"] for record in records])
    for record in (r for r in records if r["env"] == env and "trajectories" in r):
        for index, (each, path) in enumerate(zip(axes, record["trajectories"], strict=False)):
            each.plot(path, **styles[record["method"]] | {"marker": None})
            each.set(title=f"Episode {index}", xlabel="step", ylabel=record["state_name"])
            if record["method"] == EXPERT:  # Whatever diverges may leave the picture.
                margin = 0.6 * np.ptp(path) + 1e-9
                each.set_ylim(min(path) - margin, max(path) + margin)
    _legend(figure, axes[0])
    return figure


def _styles(methods: list[str]) -> dict[str, dict[str, Any]]:
    styles: dict[str, dict[str, Any]] = {
        EXPERT: {"color": "black", "linestyle": "--", "linewidth": 1, "zorder": 5, "label": EXPERT}
    }
    for index, method in enumerate(m for m in dict.fromkeys(methods) if m != EXPERT):
        look = {"color": PALETTE[index % len(PALETTE)], "marker": "os^vDP"[index % 6]}
        # The first is widest, so that it still shows where curves coincide.
        sizes = {"linewidth": 1.5 if index else 3.5, "markersize": 4 if index else 8}
        styles[method] = look | sizes | {"label": plain(method).lstrip("_")}
    return styles


def _cost_axis(axes: Any) -> None:
    low, high = axes.dataLim.intervaly
    if high > 5 and low > 0:
        axes.set_yscale("log")
        axes.yaxis.set_minor_formatter(ticker.NullFormatter())
        axes.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 3) if high < 200 else (1,)))
    elif high < 1.02:  # Or rounding errors would fill the panel.
        axes.set_ylim(min(low - 0.002, 0.99), 1.022)
    axes.yaxis.set_major_formatter("{x:g}")


def _legend(figure: Figure, axes: Any) -> None:
    handles, labels = axes.get_legend_handles_labels()
    if handles:
        figure.legend(handles, labels, loc="outside upper center", ncols=6, frameon=False)
