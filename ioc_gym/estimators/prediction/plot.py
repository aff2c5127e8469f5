"""The picture of predicted paths, with their bands, beside the recorded ones."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ioc_gym._runtime import PathLike
from ioc_gym._runtime.figures import BLUE, ORANGE, panels, plain, save
from ioc_gym.data.demonstrations import Demonstrations
from ioc_gym.errors import InputError
from ioc_gym.estimators.prediction.forecast import Forecast, drawn_runs
from ioc_gym.problem.memory import plain_of

MOST_RUNS, MOST_STATES, DRAWS = 3, 4, 60
OUTSIDE = 0.05  # of the draws, on either side of the band


def plot_paths(
    forecast: Forecast,
    episodes: Demonstrations,
    groups: Any,
    rng: np.random.Generator,
    path: PathLike | None,
) -> Figure:
    """A column for each of the longest runs, and a row for each state that the actions move."""
    recorded = forecast.recorded(episodes).longest_runs(MOST_RUNS)
    model, samples = plain_of(recorded.model), recorded.samples
    moved = np.flatnonzero(~recorded.exogenous[: model.n_states])[:MOST_STATES]
    if not (samples.linked.any() and len(moved)):
        raise InputError("There are no paths to draw. Pass episodes of successive steps.")
    runs = drawn_runs(forecast.parts(episodes, recorded, groups), DRAWS, rng)
    offsets = recorded.model.difference(recorded.as_samples(runs.states), samples.states)
    low, middle, high = samples.states + np.quantile(offsets, [OUTSIDE, 0.5, 1 - OUTSIDE], axis=0)

    figure, axes = panels(len(recorded.lengths), len(moved), shown=path is None)
    places = np.ndindex(len(moved), len(recorded.lengths))
    for each, (row, column) in zip(axes, places, strict=True):
        rows, state = recorded.rows[: recorded.lengths[column], column], moved[row]
        band = {"color": BLUE, "alpha": 0.2, "linewidth": 0, "label": "90% of the draws"}
        each.plot(samples.states[rows, state], color=ORANGE, label="recorded")
        each.plot(middle[rows, state], color=BLUE, label="predicted")
        each.fill_between(np.arange(len(rows)), low[rows, state], high[rows, state], **band)
        each.set(xlabel="step", ylabel=plain(model.state_names[state]))
        each.set_title(f"Episode {samples.sources[rows[0]]}" if row == 0 else "")
    handles, labels = axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=3, frameon=False)
    if path is not None:
        save(figure, path)
    return figure
