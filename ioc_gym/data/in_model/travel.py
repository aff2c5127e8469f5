"""Which coordinates of a system say how far it has travelled, and not what it is doing."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ioc_gym._runtime import TINY, Array, rms
from ioc_gym.data.in_model.relations import relations_of
from ioc_gym.data.in_model.samples import Samples
from ioc_gym.data.records.steps import NEGLIGIBLE
from ioc_gym.problem.memory import plain_of
from ioc_gym.problem.model import Model
from ioc_gym.problem.states import states_of

DIRECTED = 0.2  # of the path's length; a swimmer's head gets a third of it ahead
STILL_GOING = 0.3  # of the mean pace, over the last quarter of the episodes
PROBES = 16


class Travel(NamedTuple):
    positions: list[int]  # which grow without bound, and which the dynamics ignore
    rates: list[int]  # the states or actions that say how fast it gets on, along any position


def travel_of(model: Model, samples: Samples) -> Travel:
    """A robot that gets anywhere is free in all its level directions. Of any other system, only
    the positions count that the data shows drifting."""
    traits, rows = model.traits, np.flatnonzero(samples.linked)
    if samples.reach_goal(model) or relations_of(model, samples):  # An approach is no travel.
        return Travel([], [])
    if not len(rows):
        return Travel([], _directed(samples, traits.travel))
    moves = model.difference(samples.states[rows + 1], samples.states[rows])
    starts, lengths = samples.runs()
    late = (np.arange(len(samples)) >= np.repeat(starts + 3 / 4 * (lengths - 2), lengths))[rows]
    pace = moves.mean(axis=0)
    drifting = np.abs(pace) > DIRECTED * np.abs(moves).mean(axis=0)
    drifting &= moves[late].mean(axis=0) * pace > STILL_GOING * pace**2
    if plain_of(model).traits.physics or traits.travel:
        free = traits.translations if drifting[list(traits.translations)].any() else {}
        return Travel(list(free), _directed(samples, [*traits.travel, *free.values()]))
    positions = [i for i in np.flatnonzero(drifting).tolist() if _ignored(model, samples, i)]
    causes = np.hstack([samples.states, model.actions.amounts(samples.actions)])[rows]
    return Travel(positions, [_closest(moves[:, i], causes, positions) for i in positions])


def _directed(samples: Samples, rates: Iterable[int]) -> list[int]:
    """Those of the velocities that lead somewhere, and do not just sway."""
    speeds = {rate: samples.states[:, rate] for rate in rates}
    return [rate for rate, v in speeds.items() if abs(v.mean()) > DIRECTED * np.abs(v).mean()]


def _ignored(model: Model, samples: Samples, position: int) -> bool:
    """Where there is no telling it counts as ignored, since no controller could keep up with it."""
    x, a = (array[:: len(array) // PROBES + 1] for array in (samples.states, samples.actions))
    shifted = x + np.ptp(samples.states[:, position]) * np.eye(model.n_states)[position]
    predict = states_of(model).predict
    here, there = (model.difference(predict(each, a), each) for each in (x, shifted))
    felt = np.any(rms(there - here, 0) > NEGLIGIBLE * rms(here, 0))
    return not (felt or position in model.periodic)


def _closest(moves: Array, causes: Array, positions: list[int]) -> int:
    """The coordinate that is most nearly proportional to a position's moves."""
    cosines = np.abs(moves @ causes) / (np.linalg.norm(causes, axis=0) + TINY)
    cosines[positions] = 0
    return int(cosines.argmax())
