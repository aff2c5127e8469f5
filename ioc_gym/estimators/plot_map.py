"""The picture of a fit to a finite system: maps if it is a grid world, and otherwise curves."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure

from ioc_gym._runtime import Array
from ioc_gym._runtime.figures import BLUE, panels
from ioc_gym.control.controllers.finite import FiniteSolution, costs_of
from ioc_gym.estimators.tolerances import ROUNDING
from ioc_gym.problem.finite import FiniteSystem

MOST_ARROWS = 2500
ARROW = 0.6  # of a cell
PALER = 1.3  # Arrows would not show on the darkest colours.


def draw_finite(solution: FiniteSolution, shown: bool) -> Figure:
    system, task = solution.system, solution.task
    costs = costs_of(task.cost, solution.process).mean(axis=0)
    visits = np.bincount(system.indices(task.states), minlength=system.n_states)
    drawings = [
        ("Cost, and the best action", costs, "RdBu_r"),
        ("Cost to go", solution.plan.values[0], "viridis"),
        *[("The expert's steps", visits, "Oranges")] * (task.actions is not None),
    ]
    figure, axes = panels(len(drawings), shown=shown)
    is_map = list(system.coordinates) == ["row", "column"]
    for each, (title, values, colours) in zip(axes, drawings, strict=True):
        if is_map:
            _map(each, system, values, colours)
        else:
            each.plot(values, ".", color=BLUE, markersize=4)
            each.set_xlabel("state")
        each.set_title(title if is_map else title.partition(",")[0])
    if is_map and system.n_states <= MOST_ARROWS:
        _policy(axes[0], system, solution.best[0])
    return figure


def _map(axes: Any, system: FiniteSystem, values: Array, colours: str) -> None:
    rows, columns = system.coordinates.values()
    cells = np.full((rows.max() + 1, columns.max() + 1), np.nan)
    cells[rows, columns] = values
    norm = None
    if colours == "RdBu_r":  # White is what most states cost.
        usual = np.median(values)
        norm = CenteredNorm(usual, PALER * (np.abs(values - usual).max() or abs(usual) or 1))
    axes.figure.colorbar(axes.imshow(cells, cmap=colours, norm=norm), ax=axes)
    axes.set(xlabel="column", ylabel="row")
    axes.locator_params(integer=True)


def _policy(axes: Any, system: FiniteSystem, best: Array) -> None:
    """An arrow shows where its action usually leads, and a cross where an episode ends."""
    places = np.column_stack([system.coordinates["column"], system.coordinates["row"]])
    moves = (system.kernel @ places).reshape(system.n_actions, -1, 2) - places
    usual = np.median(moves[:, ~system.terminal], axis=1)
    usual *= ARROW / np.maximum(np.linalg.norm(usual, axis=1, keepdims=True), ROUNDING)
    going = ~system.terminal
    style = {"angles": "xy", "scale_units": "xy", "scale": 1, "pivot": "middle"}
    axes.quiver(*places[going].T, *usual[best[going]].T, **style)
    axes.scatter(*places[~going].T, marker="x", color="black", s=18, linewidths=1)
