"""Check demonstrations against the model, and find the episodes that they leave unmarked."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from ioc_gym._runtime import FLOAT32_RESULT, Array
from ioc_gym.data.checks.agreement import DISAGREES, SLIGHT, Finding, compare, odd_transitions
from ioc_gym.data.checks.finite import follow_table
from ioc_gym.data.checks.glitches import glitches
from ioc_gym.data.checks.structure import FEWEST_SAMPLES
from ioc_gym.data.checks.succession import are_resets, are_successive
from ioc_gym.data.checks.transitions import TESTED, Transitions
from ioc_gym.data.in_model.inference import with_inferred_actions
from ioc_gym.data.in_model.restoration import restore_following
from ioc_gym.data.in_model.samples import (
    Samples,
    following_states,
    holds_states,
    to_samples,
)
from ioc_gym.data.records.observations import leaves, take_rows
from ioc_gym.data.records.steps import RARE, Steps, episode_numbers, finals_of, locate
from ioc_gym.errors import InputError, percent
from ioc_gym.problem.model import Model


@dataclasses.dataclass(frozen=True)
class Inspection:
    """`transitions` are some of those whose next state is known, without the odd ones.

    `repairs` are those sentences of the `findings` that tell of a change to the data.
    """

    samples: Samples
    findings: list[Finding]
    transitions: Transitions | None = None
    repairs: tuple[str, ...] = ()
    by_table: bool = False  # whether a finite system's kernel has checked the steps instead

    def noting(self, *repairs: str) -> Inspection:
        findings: list[Any] = [*self.findings, *(("good", text) for text in repairs)]
        return dataclasses.replace(self, findings=findings, repairs=(*self.repairs, *repairs))


def inspect(demonstrations: Steps, model: Model) -> Inspection:
    demonstrations = with_inferred_actions(demonstrations, model)
    samples, notes = to_samples(demonstrations, model)
    if not model.starts_anywhere:
        return Inspection(samples, []).noting(*notes)
    following = following_states(demonstrations, samples.states, model)
    if (finite := model.traits.finite) is not None:
        samples, findings = follow_table(samples, following, finite)
        return Inspection(samples, findings, by_table=bool(samples.linked.any())).noting(*notes)
    _refuse_failing_model(samples, model)
    found = _follow(samples, following, demonstrations, model).noting(*notes)
    found.findings.extend(_observations(demonstrations, samples, model))
    if not (wild := glitches(found.samples)).any():
        return found
    first = locate(demonstrations.episode_lengths, int(wild.argmax()))
    found = dataclasses.replace(found, samples=found.samples.take(np.flatnonzero(~wild)))
    return found.noting(f"Steps far from all others were left out: {wild.sum()}, from {first} on.")


def _follow(samples: Samples, following: Array, demonstrations: Steps, model: Model) -> Inspection:
    """With links wherever one row is known to follow another, and the model does not object."""
    x, a, linked = samples.states, samples.actions, samples.linked.copy()
    lengths, repairs = demonstrations.episode_lengths, []
    steps = Transitions(model, x, a, following)
    if unmarked := len(lengths) == 1 or np.isnan(following).all():
        following[:-1], linked[:-1] = x[1:], True
        if not are_successive(steps.take(np.s_[: min(len(x), TESTED) - 1])):
            return Inspection(samples.split(np.zeros_like(linked)), [])
    last = np.flatnonzero(~linked)
    following[last] = restore_following(model, x[last], a[last], following[last])
    known = np.isfinite(following.sum(axis=1))
    if len(last := last[known[last]]) and are_resets(steps, np.flatnonzero(linked), last):
        known[last] = False
        repairs += [f"In {len(last)} episodes the last observation is a reset, so it was ignored."]
    if not len(rows := np.flatnonzero(known)):
        return Inspection(samples, []).noting(*repairs)

    seen = steps.take(rows)
    findings = compare(seen, lambda some: _as_logged(demonstrations, linked, steps, rows[some]))
    odd = seen.odd & (seen.jumps | (not findings))
    linked[rows[odd]] = False
    samples, unexplained = dataclasses.replace(samples, linked=linked), odd.copy()
    if unmarked:
        unexplained[odd] = seen.unforeseen(odd) <= 1 / 2
        leaps = rows[odd & ~unexplained]
        samples = samples.split(linked, np.isin(np.arange(len(x)), leaps))
        if len(leaps) and len(lengths) == 1:
            repairs += [f"The rows were split into episodes at {len(leaps)} jumps."]
    if unmarked and len(lengths) > 1:  # The caller did not say that the rows follow each other.
        doubt = " If the rows are independent samples, shuffle them."
        refuted = any(verdict == "poor" for verdict, _ in findings)
        findings = [("approximate", text + doubt) for limit, text in findings if limit != "good"]
        if refuted:
            return Inspection(samples.split(np.zeros_like(linked)), findings)
    elif unexplained.any():
        findings.append(odd_transitions(seen, unexplained, lambda row: locate(lengths, rows[row])))
    ordinary = seen.tested_rows[~odd[seen.tested_rows]]
    tested = seen.take(ordinary) if len(ordinary) else None
    return Inspection(samples, findings, tested).noting(*repairs)


def _refuse_failing_model(samples: Samples, model: Model) -> None:
    x, a = (each[:: len(each) // FEWEST_SAMPLES + 1] for each in (samples.states, samples.actions))
    with np.errstate(all="ignore"):
        failed = ~np.isfinite(model.step(x, a)).all(axis=1)
    if failed.mean() > 1 / 2:
        raise InputError(
            f"The model's step is not finite at most of the demonstrated states, such as "
            f"{x[failed][0]} with the action {a[failed][0]}. {model.traits.failure}"
        )


def _as_logged(logged: Steps, linked: Array, steps: Transitions, rows: Array) -> Transitions:
    """These rows of the steps, before wrapping and clipping hid their units."""
    states, following, model = steps.states[rows], steps.following[rows], steps.model
    if model.periodic and holds_states(seen := logged.observations, model):
        finals = finals_of(logged)[episode_numbers(logged.episode_lengths)[rows]]
        states = seen[rows]
        following = np.where(linked[rows, None], seen[(rows + 1) % len(seen)], finals)
    return Transitions(model, states, logged.actions[rows], following)


def _observations(demonstrations: Steps, samples: Samples, model: Model) -> list[Finding]:
    """What can be seen without successive states: observations that no state could give."""
    rows = slice(None, None, len(samples) // TESTED + 1)
    observations, states = take_rows(demonstrations.observations, rows), samples.states[rows]
    advice = "Check their units and order, and that they are not normalised."
    if not isinstance(observations, Mapping) and not holds_states(observations, model):
        with contextlib.suppress(InputError):  # The model may have no map back.
            parts = [part.reshape(len(states), -1) for part in leaves(model.to_observation(states))]
            claimed = True if model.traits.observed is None else model.traits.observed
            misses = np.abs(np.hstack(parts) - observations).mean(axis=0) * claimed
            if np.any(wrong := misses > 0.1 * observations.std(axis=0) + FLOAT32_RESULT):
                miss = f"whose coordinate {wrong.argmax()} is off by {misses[wrong.argmax()]:.3g}"
                text = f"{DISAGREES}: no state gives these observations, {miss}. {advice}"
                return [("poor", text)]
    margin = SLIGHT * states.std(axis=0)
    outside = np.mean((states < model.state_low - margin) | (states > model.state_high + margin), 0)
    if outside.max() <= RARE:
        return []
    name, share = model.state_names[outside.argmax()], percent(outside.max())
    return [("approximate", f"{name!r} is out of bounds in {share} of the steps. {advice}")]
