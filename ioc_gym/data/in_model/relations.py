"""Find the points of a state that a task brings together. Nothing here knows an environment."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from ioc_gym._runtime import FLOAT32_RESULT, TINY, Array, rms
from ioc_gym.data.in_model.samples import Samples
from ioc_gym.problem.model import Model
from ioc_gym.problem.relations import Relation

GOAL_KEYS = ("achieved_goal", "desired_goal")  # Gymnasium's convention
MOST_COLUMNS, MOST_EPISODES, ROWS = 200, 200, 64  # that are looked through
CLOSER = 0.6  # the most that a last gap may be, against the first and against chance
APART = 0.2  # the least that a first gap may be, against chance; less is one thing seen twice
FALSE_ALARM = 0.02  # the chance that any pair of unrelated columns passes
SAME = FLOAT32_RESULT  # of a column's spread
WIDEST = 3  # columns of a point
Run = list[tuple[int, int]]  # the columns of two points, in pairs


def relations_of(model: Model, samples: Samples) -> list[Relation]:
    """Those of the simulator's bodies; or else those that names and the data show.

    Of the latter, no more are kept than link all the points, from the closest on.
    """
    if model.traits.relations or model.n_states > MOST_COLUMNS:
        return list(model.traits.relations)
    x, names = samples.states, model.state_names
    originals = originals_of(x)
    achieved, desired = (_columns_of(key, names) for key in GOAL_KEYS)
    found = []
    if achieved and len(achieved) == len(desired):
        found.append(Relation(*GOAL_KEYS, achieved, desired))
    if samples.typical_run > 2:
        usable = originals == np.arange(len(names))
        gaps, wraps, converge = _convergence(model, samples)
        pairs = (converge | _offsets_shown(_some_rows(x))) & usable & usable[:, None]
        runs = _runs(pairs, gaps, wraps, names)
        others = [_relation(run, wraps, samples, names) for run in runs]
        found += sorted(others, key=lambda each: rms(x[:, each.own] - x[:, each.other]))
    linked, kept = DisjointSet(range(len(names))), []
    for relation in found:
        pairs_of = zip(originals[[*relation.own]], originals[[*relation.other]], strict=True)
        if sum(linked.merge(*pair) for pair in pairs_of) > len(relation.own) / 2:
            kept.append(relation)
    return kept


def originals_of(states: Array) -> Array:
    """For each column, the first that holds the same values. Constants repeat nothing."""
    states = _some_rows(states)
    spreads = states.std(axis=0)
    gaps = np.abs(states[:, :, None] - states[:, None]).max(axis=0)
    same = gaps < SAME * np.minimum(spreads, spreads[:, None])
    return np.asarray((same | np.eye(len(spreads), dtype=bool)).argmax(axis=0))


def _some_rows(states: Array) -> Array:
    return states[:: len(states) // ROWS + 1]


def _columns_of(key: str, names: tuple[str, ...]) -> tuple[int, ...]:
    return tuple(i for i, name in enumerate(names) if re.fullmatch(rf"{key}\d*", name))


def _convergence(model: Model, samples: Samples) -> tuple[Array, Array, Array]:
    """For each pair of columns: their last gap, whether it is an angle's, and whether they meet.

    They do if each episode's two end far closer than those of two different episodes. By chance
    that happens about as often as the ratio, to the power of the spare episodes.
    """
    starts, lengths = (each[:MOST_EPISODES] for each in samples.runs())
    first, last = samples.states[starts], samples.states[starts + lengths - 1]

    def gaps(one: Array, other: Array) -> Array:
        """The plain ones, and those the short way round a circle."""
        offsets = one[:, :, None] - other[:, None]
        return rms(np.array([offsets, (offsets + np.pi) % (2 * np.pi) - np.pi]), axis=1)

    before, after = gaps(first, first), gaps(last, last)
    chance = np.mean([gaps(last, np.roll(last, shift, axis=0)) for shift in (1, 2, -1, -2)], axis=0)
    periodic = np.isin(np.arange(model.n_states), model.periodic)
    wraps = periodic | periodic[:, None] | (after[1] < after[0] / 4)
    before, after, chance = (np.where(wraps, each[1], each[0]) for each in (before, after, chance))
    rounding = SAME * before + TINY  # Two that always end at one value meet by chance.
    ratios = np.minimum((after + rounding) / (chance + rounding), 1)
    unlikely = ratios ** (len(starts) - 1) * ratios.size / 2 < FALSE_ALARM
    begin_apart = (after < CLOSER * before) & (before > APART * chance)
    return after, wraps, unlikely & (ratios < CLOSER) & begin_apart


def _offsets_shown(states: Array) -> Array:
    """The pairs of columns whose difference is observed too, in a later column."""
    spreads, count = states.std(axis=0), states.shape[1]
    offsets, pairs = states[:, :, None] - states[:, None], np.zeros((count, count), bool)
    for column in np.flatnonzero(spreads):
        shown = np.abs(offsets - states[:, column, None, None]).max(axis=0) < SAME * spreads[column]
        pairs[:column, :column] |= shown[:column, :column]
    return (pairs | pairs.T) & (spreads > 0) & (spreads > 0)[:, None]


def _runs(pairs: Array, gaps: Array, wraps: Array, names: tuple[str, ...]) -> Iterator[Run]:
    """Pairs of neighbouring columns form points. So does a next one that ends about as close,
    like a height that is the same in every episode. No point goes on into another's x."""
    begins = np.array([name.endswith("_x") for name in names])
    barred, left = wraps | begins | begins[:, None], np.triu(pairs, 1)
    for i, j in np.argwhere(left).tolist():
        if left[i, j]:
            run = [(i, j)]
            for step in range(1, 1 if wraps[i, j] else min(WIDEST, j - i, len(names) - j)):
                following = i + step, j + step
                ends_as_close = step > 1 and gaps[following] <= gaps[i, j]
                if barred[following] or not (ends_as_close or pairs[following]):
                    break
                run.append(following)
                left[following] = False
            yield run


def _relation(run: Run, wraps: Array, samples: Samples, names: tuple[str, ...]) -> Relation:
    """The point that moves more is brought to the other."""
    moves = np.abs(np.diff(samples.states, axis=0))[samples.linked[:-1]].sum(axis=0)
    own, other = sorted(zip(*run, strict=True), key=lambda columns: -moves[[*columns]].sum())
    return Relation(_point(own, names), _point(other, names), own, other, bool(wraps[run[0]]))


def _point(columns: tuple[int, ...], names: tuple[str, ...]) -> str:
    """The stem that its columns alone have, or else their names."""
    own = [names[column] for column in columns]
    stem = re.sub(r"_?(\d+|[xyz])$", "", own[0])
    if len(stem) > 1 and {name for name in names if name.startswith(stem)} == set(own):
        return stem
    return own[0] if len(own) == 1 else f"({', '.join(own)})"
