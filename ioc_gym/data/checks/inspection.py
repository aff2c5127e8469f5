"""Check demonstrations against the model, and find the episodes that they leave unmarked."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.data.checks.agreement import Finding, compare, odd_transitions
from ioc_gym.data.checks.finite import follow_table
from ioc_gym.data.checks.glitches import glitches
from ioc_gym.data.checks.repairs import Logged
from ioc_gym.data.checks.structure import FEWEST_SAMPLES
from ioc_gym.data.checks.transitions import TESTED, Transitions
from ioc_gym.data.in_model.inference import with_inferred_actions
from ioc_gym.data.in_model.restoration import restore_following
from ioc_gym.data.in_model.samples import Samples, holds_states, to_samples, to_states
from ioc_gym.data.records.observations import leaves, take_rows
from ioc_gym.data.records.steps import Steps, finals_of, locate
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

    @property
    def tested(self) -> bool:
        return self.transitions is not None or self.by_table


def inspect(demonstrations: Steps, model: Model) -> Inspection:
    demonstrations = with_inferred_actions(demonstrations, model)
    if not model.starts_anywhere:
        samples, repairs = to_samples(demonstrations, model)
        return Inspection(samples, [("good", text) for text in repairs], repairs=tuple(repairs))
    if (finite := model.traits.finite) is not None:
        samples, repairs = to_samples(demonstrations, model)
        samples, findings = follow_table(samples, _final_states(demonstrations, model), finite)
        notes: list[Finding] = [("good", text) for text in repairs]
        return Inspection(
            samples, findings + notes, None, tuple(repairs), bool(samples.linked.any())
        )
    found = _follow(demonstrations, model)
    if (wild := glitches(found.samples)).any():
        first = locate(demonstrations.episode_lengths, int(wild.argmax()))
        text = f"Steps far from all others were left out: {wild.sum()}, from {first} on."
        samples = found.samples.take(np.flatnonzero(~wild))
        findings = [*found.findings, ("good", text)]
        return Inspection(samples, findings, found.transitions, (*found.repairs, text))
    return found


def _follow(demonstrations: Steps, model: Model) -> Inspection:
    """The samples, linked wherever one is known to follow another and the model does not object."""
    samples, repairs = to_samples(demonstrations, model)
    _refuse_failing_model(samples, model)
    findings: list[Finding] = [("good", text) for text in repairs]
    findings += _observations(demonstrations, samples, model)
    finals = _final_states(demonstrations, model)
    lengths = demonstrations.episode_lengths
    unmarked = len(lengths) == 1 or (lengths.max() == 1 and np.isnan(finals).all())
    if unmarked:
        if not _successive(samples, model):
            return Inspection(_independent(samples), findings, repairs=tuple(repairs))
        samples = dataclasses.replace(samples, linked=np.arange(len(samples)) < len(samples) - 1)
        finals = finals[-1:]

    last = np.flatnonzero(~samples.linked)
    following = np.roll(samples.states, -1, axis=0)
    following[last] = restore_following(model, samples.states[last], samples.actions[last], finals)
    known = np.isfinite(following.sum(axis=1))
    if (resets := _resets(samples, following, last[known[last]], model)).size:
        known[resets] = False
        text = f"In {len(resets)} episodes the last observation is a reset, so it was ignored."
        findings.append(("good", text))
        repairs.append(text)
    if not len(rows := np.flatnonzero(known)):
        return Inspection(samples, findings, repairs=tuple(repairs))

    seen = Transitions(model, samples.states[rows], samples.actions[rows], following[rows])
    found = compare(
        seen, lambda some: _as_logged(demonstrations, samples.linked, rows[some], seen.take(some))
    )
    linked, odd = samples.linked.copy(), seen.odd & (seen.jumps | (not found))
    linked[rows[odd]] = False
    if unmarked:
        ends = np.zeros(len(samples), bool)
        leaps = odd.copy()
        leaps[odd] = seen.unforeseen(odd) > 1 / 2
        ends[rows[leaps]] = True
        samples = dataclasses.replace(samples, episodes=np.cumsum(np.r_[0, ends[:-1]]))
        if leaps.any() and len(lengths) == 1:
            repairs.append(f"The rows were split into episodes at {leaps.sum()} jumps.")
            found.append(("good", repairs[-1]))
        if (odd & ~leaps).any() and len(lengths) == 1:
            found.append(odd_transitions(seen, odd & ~leaps, lambda row: f"row {rows[row]}"))
        if len(lengths) > 1:  # The caller did not say that the rows follow each other.
            doubt = " If the rows are independent samples, shuffle them."
            refuted = any(verdict == "poor" for verdict, _ in found)
            found = [("approximate", text + doubt) for verdict, text in found if verdict != "good"]
            if refuted:
                return Inspection(_independent(samples), found + findings, repairs=tuple(repairs))
    elif odd.any():
        found.append(odd_transitions(seen, odd, lambda row: locate(lengths, rows[row])))
    ordinary = seen.tested_rows[~odd[seen.tested_rows]]
    tested = seen.take(ordinary) if len(ordinary) else None
    samples = dataclasses.replace(samples, linked=linked)
    return Inspection(samples, found + findings, tested, tuple(repairs))


def _refuse_failing_model(samples: Samples, model: Model) -> None:
    x, a = (
        array[:: len(samples) // FEWEST_SAMPLES + 1] for array in (samples.states, samples.actions)
    )
    with np.errstate(all="ignore"):
        failed = ~np.isfinite(model.step(x, a)).all(axis=1)
    if failed.mean() > 1 / 2:
        raise InputError(
            f"The model's step is not finite at most of the demonstrated states, such as "
            f"{x[failed][0]} with the action {a[failed][0]}. {model.traits.failure}"
        )


def _independent(samples: Samples) -> Samples:
    count = len(samples)
    return dataclasses.replace(samples, episodes=np.arange(count), linked=np.zeros(count, bool))


def _final_states(demonstrations: Steps, model: Model) -> Array:
    if demonstrations.final_observations is None:
        return np.broadcast_to(np.nan, (len(demonstrations.episode_lengths), model.n_states))
    with np.errstate(all="ignore"):
        return to_states(demonstrations.final_observations, model)


def _successive(samples: Samples, model: Model) -> bool:
    """Whether unmarked rows follow one another: by the model, or at least by lying close."""
    x, a = samples.states[:TESTED], samples.actions[:TESTED]
    if len(x) < 3:
        return False
    ordered = Transitions(model, x[:-1], a[:-1], x[1:])
    chance = Transitions(model, x[:-1], a[:-1], np.random.default_rng(0).permutation(x[1:]))

    def ratio(errors: Array, by_chance: Array) -> float:
        near, far = (
            np.quantile(np.linalg.norm(e / ordered.spread, axis=1), 0.3)
            for e in (errors, by_chance)
        )
        return near / far if far else 1.0

    steps = model.difference(x[1:], x[:-1])
    closeness = ratio(steps, model.difference(chance.following, x[:-1]))
    agreement = ratio(ordered.errors, chance.errors)
    if agreement < 0.3 * min(closeness, 1) and (len(x) > 20 or agreement < 0.03):
        return True
    # Sorted samples and those on a grid lie close too, but keep to one direction or stand still.
    arranged = (
        (steps >= 0).all(axis=0) | (steps <= 0).all(axis=0) | ((steps == 0).mean(axis=0) > 0.5)
    )
    return len(x) > 20 and closeness < 0.4 and not (arranged & steps.any(axis=0)).any()


def _resets(samples: Samples, following: Array, last: Array, model: Model) -> Array:
    """The rows among `last` whose final observation is really the start of a new episode."""
    if not len(last):
        return last
    inner = np.flatnonzero(samples.linked)[:TESTED]
    tried = last[: len(inner) // 2 + 1]
    rows = np.r_[inner, tried]
    seen = Transitions(model, samples.states[rows], samples.actions[rows], following[rows])
    if len(inner) and seen.jumps[len(inner) :].mean() > 0.5 > 5 * seen.jumps[: len(inner)].mean():
        return last
    # With one step an episode there is nothing to compare with, but a reset repeats a start.
    repeats = (following[last] == samples.states[(last + 1) % len(samples)]).all(axis=1)
    moved = Transitions(
        model, *(part[last[:TESTED]] for part in (samples.states, samples.actions, following))
    )
    unexplained = np.median(np.abs(moved.errors) / (moved.spread + 3 * moved.noise)) > 0.3
    return last if not len(inner) and repeats.mean() > 0.5 and unexplained else last[:0]


def _as_logged(demonstrations: Steps, linked: Array, rows: Array, seen: Transitions) -> Logged:
    """These rows, whose transitions are `seen`, before wrapping and clipping hid their units."""
    states, following, actions = seen.states, seen.following, demonstrations.actions
    after, onward = (rows + 1) % len(actions), linked[rows, None]
    if seen.model.periodic and holds_states(demonstrations.observations, seen.model):
        episodes = np.searchsorted(np.cumsum(demonstrations.episode_lengths), rows, side="right")
        states = demonstrations.observations[rows]
        following = np.where(
            onward, demonstrations.observations[after], finals_of(demonstrations)[episodes]
        )
    return Logged(states, actions[rows], following)


def _observations(demonstrations: Steps, samples: Samples, model: Model) -> list[Finding]:
    """What can be seen without successive states: observations that no state could give."""
    rows = slice(None, None, len(samples) // TESTED + 1)
    observations, states = take_rows(demonstrations.observations, rows), samples.states[rows]
    advice = "Check their units and order, and that they are not normalised."
    if not isinstance(observations, Mapping) and not holds_states(observations, model):
        try:
            parts = [part.reshape(len(states), -1) for part in leaves(model.to_observation(states))]
            misses = np.abs(np.hstack(parts) - observations).mean(axis=0)
        except InputError:  # The model has no map back.
            misses = np.zeros(1)
        if model.traits.observed is not None:
            misses = misses * model.traits.observed
        if np.any(wrong := misses > 0.1 * observations.std(axis=0) + 1e-5):
            text = (
                f"The data disagrees with the model: no state gives these observations, whose "
                f"coordinate {wrong.argmax()} is off by {misses[wrong.argmax()]:.3g}. {advice}"
            )
            return [("poor", text)]
    margin = 0.05 * states.std(axis=0)
    outside = np.mean((states < model.state_low - margin) | (states > model.state_high + margin), 0)
    if outside.max() <= 0.05:
        return []
    name, share = model.state_names[outside.argmax()], percent(outside.max())
    return [("approximate", f"{name!r} is out of bounds in {share} of the steps. {advice}")]
