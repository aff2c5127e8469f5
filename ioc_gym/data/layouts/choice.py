"""Choose among the readings of a source: its nesting, then its axes, then its unnamed markers."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

import numpy as np

from ioc_gym._runtime import Array, T
from ioc_gym.data.in_model.terms import translations
from ioc_gym.data.layouts.axes import Axes, Layout, layouts, plausible, upright
from ioc_gym.data.layouts.blocks import as_block, ravelled
from ioc_gym.data.layouts.episodes import as_steps, divided, flattened
from ioc_gym.data.layouts.log import UNSETTLED, Log
from ioc_gym.data.layouts.markers import flagged_ends
from ioc_gym.data.layouts.score import gains
from ioc_gym.data.layouts.spares import roles
from ioc_gym.data.records.observations import leaves, map_observations, take_rows
from ioc_gym.data.records.steps import NO_STEPS, Steps, finals_of, join, with_origin
from ioc_gym.errors import InputError, listed
from ioc_gym.problem.model import Model

U = TypeVar("U")
# Handicaps, in log-likelihood for each link: of all but the most customary reading, and of one
# that its markers contradict.
UNUSUAL, CONTRADICTED = np.log(2), np.log(16)
CORNER = np.s_[:64, :512]  # of a block, on which its layouts are compared
MOST_SPARES, MOST_ROWS = 16, 100_000  # that are tried, and on which


def read(nestings: Sequence[Sequence[Log]], model: Model | None) -> Steps:
    """Each nesting is the logs of the source's parts. The likeliest comes first."""
    readings = [each for _, each in successes(lambda logs: _read_parts(logs, model), nestings)]
    if model is not None and len(readings) > 1:
        return readings[_best(_scores(readings, model) / list(map(len, readings)))]
    is_open = model is None and any(log.steps is None for log in nestings[0])
    return with_origin(readings[0], logs=nestings) if is_open else readings[0]


def _read_again(steps: Steps, model: Model | None) -> Steps:
    """What was read without a model is chosen again, unless it has been changed since."""
    if model is None:
        return steps
    if (nestings := steps.origin.logs) is None:
        return _time_first(steps, model)
    with contextlib.suppress(InputError):
        if _same(steps, again := read(nestings, model)) or _same(steps, read(nestings, None)):
            return again
    return with_origin(steps, logs=None)


def successes(attempt: Callable[[T], U], proposals: Iterable[T]) -> list[tuple[T, U]]:
    """Each proposal that works, with its result. If none does, the first one's error stands."""
    found, errors = [], []
    for proposal in proposals:
        try:
            found.append((proposal, attempt(proposal)))
        except (InputError, TypeError) as error:
            errors.append(error)
    if not found:
        raise errors[0]
    return found


def _read_parts(logs: Sequence[Log], model: Model | None) -> Steps:
    """All stand as the largest does, since a short one may not show its axes."""
    logs = [ravelled(log, model) for log in logs]
    largest = max(logs, key=lambda log: np.prod(log.shape))
    chosen = _layout(largest, model)
    blocks = [
        as_block(log, chosen if log is largest else _most_like(chosen, log), number)
        for number, log in enumerate(logs)
        if np.prod(log.shape) and (log.actions is None or log.actions.size)
    ]
    if not blocks:
        raise InputError(NO_STEPS)

    def kind(block: Log) -> object:
        markers = [m[:2] for m in block.markers if m.role not in UNSETTLED]
        return (block.actions is None, markers) if block.steps is None else id(block)

    def steps_of(alike: list[Log]) -> Steps:
        if (own := alike[0].steps) is not None:
            return _read_again(own, model).noting(*alike[0].notes)
        return as_steps(_with_spares(flattened(alike, len(logs) > 1 or largest.is_part), model))

    steps = join([steps_of(list(alike)) for _, alike in itertools.groupby(blocks, kind)])
    if largest.finals is not None and steps.final_observations is None:
        with contextlib.suppress(InputError):  # unless they have a row an episode
            return dataclasses.replace(steps, final_observations=largest.finals)
    return steps


def _most_like(chosen: Layout, log: Log) -> Layout:
    found = layouts(log, lambda *widths: widths == chosen.widths)
    found = [each for each in found if each.widths == chosen.widths] or [upright(log)]
    return min(found, key=lambda each: sum(map(Axes.differences_from, each[:2], chosen[:2])))


def _layout(log: Log, model: Model | None) -> Layout:
    if len(proposals := plausible(log, model)) == 1:
        return proposals[0]

    def corner(layout: Layout) -> tuple[Log, Steps]:
        block = as_block(log, layout).map(lambda values: values[CORNER])
        return block, as_steps(flattened([block]))

    try:
        found = successes(corner, proposals)
    except InputError:  # The whole will show where.
        return proposals[0]
    blocks, readings = zip(*(each for _, each in found), strict=True)
    if model is None or np.isnan(scores := _scores(readings, model)).all():
        scores = gains(readings, None)
        if not log.is_marked:  # Episodes can be much alike.
            scores[1:][[layout.observed.time_first for layout, _ in found[1:]]] = 0
    links = [max(len(s) - b.shape[0], 1) for b, s in zip(blocks, readings, strict=True)]
    return found[_best(scores / links - [CONTRADICTED * _contradicts(b) for b in blocks])][0]


def _contradicts(block: Log) -> bool:
    """A lane that ends an episode at every step, a clock that stands still, a mask with holes."""
    markers, shape = block.settled, block.shape[:2]
    if min(shape) < 2:
        return False
    stands = "time" in markers and np.mean(np.diff(markers["time"]) == 0) > 1 / 2
    holed = "valid" in markers and any(np.diff(np.pad(markers["valid"], 1)[1:-1]).sum(axis=1) != 2)
    return bool(flagged_ends(markers, shape).all(axis=1).any() or stands or holed)


def _with_spares(log: Log, model: Model | None) -> Log:
    """Each takes the role under which the model sees fewer jumps. The others are warned of."""
    spares = [(each, list(roles(each))) for each in log.markers if each.role in UNSETTLED]
    doubtful, unnamed = [], all(not m.name or m.role in UNSETTLED for m in log.markers)
    for spare, proposed in [each for each in spares if each[1]][:MOST_SPARES]:
        trials = [log.marked(role, values) for role, values in proposed]
        if not (spare.role == "index" and unnamed):  # An index is there to tell rows apart.
            trials.insert(0, log)
        if (chosen := _best_marked(trials, model)) is log:
            doubtful.append(spare.name)
            continue
        masks = chosen.markers[-1].role == "valid"
        kind = "a mask or a count of the rows" if masks else "a marker of episodes"
        unused = tuple(name for name in log.origin.unused if name != spare.name)
        markers = (*log.origin.markers, spare.name)
        origin = dataclasses.replace(log.origin, unused=unused, markers=markers)
        note = f"{spare.name or 'The index'!r} was found to be {kind}, and used as one."
        log = dataclasses.replace(chosen, origin=origin).noting(note)
    if not doubtful:
        return log
    return log.noting(
        f"{listed(doubtful)} could mark episodes, or mask or count the rows, and had no effect. If "
        "so, name it with episode= (--episode), or drop the rows that do not count."
    )


def _best_marked(trials: Sequence[Log], model: Model | None) -> Log:
    if model is None:
        return trials[0]

    def head(log: Log) -> Steps:
        """With every row as a step, so that all the trials have the same links to win."""
        log = log.map(lambda values: values[:MOST_ROWS])
        order, lengths, *_ = divided(log)
        done = np.zeros((log.shape[0], model.n_actions)) if log.actions is None else log.actions
        return Steps(take_rows(log.observations, order), np.nan_to_num(done[order]), lengths)

    logs, readings = zip(*successes(head, trials), strict=True)
    return logs[_best(_scores(readings, model, same_rows=True))]


def _scores(readings: Sequence[Steps], model: Model, same_rows: bool = False) -> Array:
    """Of the steps in the model's terms. Those that cannot be put into them have none."""

    def translated(steps: Steps) -> Steps:
        with contextlib.suppress(InputError):
            return next(translations(steps, model))[1]
        return steps

    return gains(list(map(translated, readings)), model, same_rows)


def _best(scores: Array) -> int:
    """The first is the customary reading."""
    handicaps = UNUSUAL * (np.arange(len(scores)) > 0)
    return int(np.nan_to_num(scores - handicaps, nan=-np.inf).argmax())


def _time_first(steps: Steps, model: Model) -> Steps:
    """Episodes of one length may be a vector environment's steps, each across its copies."""
    lengths, alone, finals = steps.episode_lengths, not steps.actions.size, finals_of(steps)
    known_finals = np.isfinite(leaves(finals)[0]).any()
    if len(lengths) < 2 or np.ptp(lengths) or lengths[0] + alone < 2 or known_finals != alone:
        return steps

    def by_episode(values: Array, finals: Array) -> Array:
        block = values.reshape(len(lengths), lengths[0], -1)
        return np.concatenate([block, finals[:, None]], axis=1) if alone else block

    seen = map_observations(by_episode, steps.observations, finals)
    done = None if alone else by_episode(steps.actions, finals)
    log = Log(seen, done, origin=steps.origin, notes=steps.notes)
    axes = _layout(log, model).observed
    return read([[log]], model) if axes.time_first and not axes.transposed else steps


def _same(one: Steps, other: Steps) -> bool:
    def arrays(s: Steps) -> list[Array]:
        return [s.episode_lengths, s.actions, *leaves(s.observations), *leaves(finals_of(s))]

    return all(map(functools.partial(np.array_equal, equal_nan=True), arrays(one), arrays(other)))
