"""The picture of a fit."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ioc_gym._runtime import Array, rms
from ioc_gym._runtime.figures import BLUE, GREY, ORANGE, panels, plain
from ioc_gym.control.selection import OptimalControl
from ioc_gym.estimators.aims import Aim
from ioc_gym.estimators.evidence.estimates import half_width
from ioc_gym.estimators.evidence.occupation import Replay
from ioc_gym.estimators.evidence.oracles import Response
from ioc_gym.estimators.tolerances import ROUNDING
from ioc_gym.problem.cost import Cost
from ioc_gym.problem.model import Model
from ioc_gym.problem.trajectory import Trajectory
from ioc_gym.wsos.basis import Region

COLUMNS, MOST_PANELS = 3, 6
MOST_POINTS, MOST_EPISODES, MOST_WEIGHTS, MOST_LABELS = 1500, 8, 12, 6  # More cannot be read.
VALUE_TICKS, BINS, TITLE_WIDTH = 80, 50, 40
UNSEEN = 0.01  # of the rivals' values, at either end of a curve


def draw_fit(
    control: OptimalControl,
    standard_errors: Mapping[str, float],
    response: Response | None,
    replay: Replay | None,
    aims: Sequence[Aim],
    shown: bool,
) -> Figure:
    cost = control.task.cost
    sketched = [aim for aim in aims if aim.sketch is not None]
    drawings = [partial(_curve, aim, aim is sketched[0]) for aim in sketched]
    drawings.append(partial(_weights, cost, standard_errors))
    if response is not None:
        drawings.insert(0, partial(_actions, cost.model, response))
        if cost.model.n_states <= 2:
            drawings.append(partial(_value, control))
    if replay is not None:
        room = MOST_PANELS + COLUMNS * (len(drawings) >= MOST_PANELS - 1) - len(drawings)
        drawn = _most_different(replay, room)
        drawings += [partial(_trajectories, replay, each, each == drawn[0]) for each in drawn]
    rows = -(-len(drawings) // COLUMNS)
    figure, axes = panels(min(len(drawings), COLUMNS), rows, shown)
    for draw, each in zip(drawings, axes, strict=False):
        draw(each)
    for unused in axes[len(drawings) :]:
        unused.remove()
    return figure


def _curve(aim: Aim, with_legend: bool, axes: Any) -> None:
    """The cost of a quantity, over how often the expert and the rivals have each value of it."""
    sketch = aim.sketch
    assert sketch is not None
    ends = np.r_[np.quantile(sketch.rivals, [UNSEEN, 1 - UNSEEN]), sketch.expert]
    edges, beneath = np.linspace(ends.min(), ends.max(), BINS + 1), axes.twinx()
    handles = []
    for label, colour in (("rivals", GREY), ("expert", ORANGE)):
        counts = np.histogram(getattr(sketch, label), edges)[0]
        style = {"fill": True, "alpha": 0.5, "color": colour, "label": label}
        handles.append(beneath.stairs(counts / max(counts.max(), 1), edges, **style))
    beneath.set_ylim(0, 2)
    beneath.set_axis_off()
    grid = np.linspace(edges[0], edges[-1], 10 * BINS)
    costs = np.interp(grid, sketch.grid, sketch.costs)
    handles += axes.plot(grid, costs - costs.min(), color=BLUE, linewidth=2, label="cost")
    axes.set(xlabel=plain(sketch.name), ylabel="cost", zorder=1, facecolor="none")
    axes.set_ylim(bottom=0)
    axes.set_title(textwrap.fill(f"{plain(aim.words)} ({aim.share:.0%})", TITLE_WIDTH))
    if with_legend:
        axes.legend(handles=handles[::-1], frameon=False)


def _actions(model: Model, response: Response, axes: Any) -> None:
    axes.set(title="Actions", xlabel="expert", ylabel="optimal for the recovered cost")
    stride = -(-len(response.actions) // MOST_POINTS)
    expert, recovered = response.samples.actions[::stride], response.actions[::stride]
    for name, seen, own in zip(model.action_names, expert.T, recovered.T, strict=True):
        axes.scatter(seen, own, s=9, alpha=0.5, linewidths=0, label=name)
    axes.axline((expert.mean(),) * 2, slope=1, color=GREY, linewidth=1, zorder=0)
    if 1 < model.n_actions <= MOST_LABELS:
        axes.legend(frameon=False)


def _weights(cost: Cost, standard_errors: Mapping[str, float], axes: Any) -> None:
    shown, names = np.argsort(-np.abs(cost.vector)), list(cost.features)
    if len(shown) > MOST_WEIGHTS:
        shown = shown[: min(np.count_nonzero(cost.vector), MOST_WEIGHTS)]
    shown, gap = np.sort(shown), "\n" if len(shown) <= MOST_LABELS else "  "
    margins = half_width(np.array([standard_errors[names[i]] for i in shown]))
    rows, known = np.arange(len(shown)), np.isfinite(margins).all()
    axes.barh(rows, cost.vector[shown], xerr=margins if known else None, color=BLUE, capsize=3)
    axes.set_yticks(rows, [f"{plain(names[i])}{gap}{cost.vector[i]:.3g}" for i in shown])
    axes.invert_yaxis()
    axes.locator_params(axis="x", nbins=5)
    axes.axvline(0, color=GREY, linewidth=1)
    title = "Weights" if len(shown) == len(names) else "Largest weights"
    title += ", with 95% intervals" if known else " (no intervals)"
    axes.set(title=title, xlabel="on the unit-norm scale")


def _value(control: OptimalControl, axes: Any) -> None:
    names, states = control.task.cost.model.state_names, control.task.states
    region, few = Region.around(states), states[:: -(-len(states) // MOST_POINTS)]
    ticks = np.linspace(region.low, region.high, VALUE_TICKS).T
    values = control.value(np.stack(np.meshgrid(*ticks), axis=-1))
    axes.set(title="Value function", xlabel=names[0])
    if len(names) == 1:
        axes.plot(ticks[0], values)
        axes.plot(few[:, 0], control.value(few), "k.", ms=2)
        return
    axes.figure.colorbar(axes.contourf(*ticks, values, levels=16, cmap="viridis"), ax=axes)
    axes.scatter(*few.T, s=3, color="white", alpha=0.5, linewidths=0)
    axes.set_ylabel(names[1])


def _most_different(replay: Replay, count: int) -> list[int]:
    """The coordinates to draw: the states where the two differ most, and then the actions."""
    model, expert = replay.cost.model, replay.expert.path
    gaps = model.difference(replay.own.path[: len(expert)], expert)
    sizes = rms(gaps.reshape(-1, model.n_states), axis=0) / replay.spread[: model.n_states]
    sizes = np.r_[sizes, np.full(model.n_actions, ROUNDING)]
    return sorted(np.argsort(-sizes, kind="stable")[:count].tolist())


def _trajectories(replay: Replay, coordinate: int, with_legend: bool, axes: Any) -> None:
    model = replay.cost.model
    styles = (
        (replay.expert, {"label": "expert", "color": ORANGE, "linewidth": 3, "alpha": 0.5}),
        (replay.own, {"label": "controller", "color": BLUE, "linewidth": 1.0}),
    )
    handles, action = [], coordinate - model.n_states
    is_label = action >= 0 and len(model.actions.atoms[action]) > 1
    for episodes, style in styles:
        curves = _curves(model, episodes, coordinate)
        marks: dict[str, Any] = {"marker": "." if len(curves) == 1 else ""}
        if is_label:  # No line leads between two labels.
            marks = {"marker": "|", "linestyle": "", "markersize": 6 * style["linewidth"]}  # type: ignore[operator]
            axes.locator_params(axis="y", integer=True)
        handles.append(axes.plot(curves, **marks, **style)[0])
    axes.set(title=f"Replay: {model.names[coordinate]}", xlabel="step")
    axes.xaxis.get_major_locator().set_params(integer=True)
    if with_legend:
        axes.legend(handles=handles, frameon=False)


def _curves(model: Model, episodes: Trajectory, coordinate: int) -> Array:
    """A column an episode, with a gap after its end and wherever an angle wraps round."""
    is_state = coordinate < model.n_states
    values = episodes.path if is_state else episodes.actions
    values = values[:, :MOST_EPISODES, coordinate if is_state else coordinate - model.n_states]
    hidden = np.arange(len(values))[:, None] >= episodes.lengths[:MOST_EPISODES] + is_state
    if coordinate in model.periodic:
        hidden[1:] |= np.abs(np.diff(values, axis=0)) > (model.high - model.low)[coordinate] / 2
    return np.where(hidden, np.nan, values)
