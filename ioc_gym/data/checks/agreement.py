"""Whether transitions agree with a model, in sentences."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Literal

import numpy as np

from ioc_gym._runtime import Array, rms
from ioc_gym.data.checks.diagnosis import likely_repair
from ioc_gym.data.checks.transitions import Transitions
from ioc_gym.errors import percent

Verdict = Literal["good", "approximate", "unidentified", "poor"]
Finding = tuple[Verdict, str]  # the best verdict that a sentence allows, and the sentence

DISAGREES = "The data disagrees with the model"

MILD, SEVERE = 0.003, 0.2  # systematic error, as a share of the typical change in a step
GROSS = 0.5  # the same for the whole error, which is then no small bias with some noise on it
SLIGHT = 0.05  # of a state's spread
LOST = 0.7  # of a state's spread; the model then predicts little better than the mean does
MOST_QUOTED = 6
MANY_ODD = 0.1  # of the steps, up to which faults count as glitches
BIASING_JITTER = 0.03  # of a state's spread; the bias grows as the square


def compare(seen: Transitions, logged: Callable[[Array], Transitions]) -> list[Finding]:
    """`logged` gives some of the rows as they were written."""
    rows = seen.tested_rows
    tested = seen.take(rows)
    with np.errstate(all="ignore"):
        share = (tested.systematic - tested.errors_from(seen.jitter)) / tested.change
    departs = share > MILD
    if seen.jitter.any() and not departs.any():
        return [_sensor_noise(seen.jitter / tested.spread, seen)]
    if not departs.any():
        rows = rows[~seen.odd[rows]] if not seen.odd[rows].all() else rows
        tested = seen.take(rows)
    scatters = tested.excess > 0.01 * tested.change
    if not (departs | scatters).any():
        return []

    def sizes(flags: Array) -> str:
        order = np.argsort(-share)
        return "; ".join(_size(tested, i) for i in order[flags[order]][:MOST_QUOTED])

    repair = likely_repair(logged(rows))
    cause, mistake = (repair.hint, not repair.fitted) if repair else ("", False)
    # Beside a bias, scatter is excused only in a state so slow that any noise dwarfs its change.
    excused = ~departs & ((tested.excess < SLIGHT * tested.spread) | ~departs.any())
    gross = ~excused & (tested.excess > GROSS * tested.change)
    lost = tested.excess > LOST * tested.spread
    if mistake or share.max() > SEVERE or gross.any() or lost.any():
        cause = cause or (
            "Check the units, the order of the columns, the time step, that the observations are "
            "not normalised, and that each action leads to the next row. Then fit the model's "
            "parameters with ioc.calibrate, or declare states that it cannot predict as exogenous=."
        )
        return [("poor", f"{DISAGREES}: {sizes(departs | scatters)}. {cause}")]
    findings: list[Finding] = []
    if departs.any():
        advice = f"{cause} Fit the model's parameters with ioc.calibrate.".lstrip()
        text = "The data disagrees mildly with the model, which biases the weights"
        findings.append(("approximate", f"{text}: {sizes(departs)}. {advice}"))
    if (noisy := scatters & ~departs).any():
        text = f"The data is noisier than the model, though no bias shows: {sizes(noisy)}."
        findings.append(("good", text))
    return findings


def _sensor_noise(shares: Array, seen: Transitions) -> Finding:
    name, share = seen.model.state_names[shares.argmax()], shares.max()
    text = f"The log of {name!r} has sensor noise of {percent(share)} of its spread"
    if share < BIASING_JITTER:
        return "good", f"{text}, which is too little to matter."
    return "approximate", f"{text}, which biases the weights. Smooth the states first."


def odd_transitions(seen: Transitions, odd: Array, place: Callable[[int], str]) -> Finding:
    """`place` says where a row lies."""
    rows = np.flatnonzero(odd)
    text = (
        f"{len(rows)} of {len(seen)} transitions disagree with the model, the worst "
        f"{worst_transition(seen, rows, place)}. Look for gaps, resets or unmodelled limits."
    )
    return "poor" if len(rows) > max(MANY_ODD * len(seen), 2) else "good", text


def worst_transition(seen: Transitions, rows: Array, place: Callable[[int], str]) -> str:
    misses = np.abs(seen.errors[rows])
    row, column = np.unravel_index(np.argmax(misses / seen.spread), misses.shape)
    name = seen.model.state_names[column]
    return f"at {place(rows[row])}, where {name!r} is off by {misses[row, column]:.3g}"


def _size(tested: Transitions, index: int) -> str:
    error, noise = rms(tested.errors[:, index]), rms(tested.noise[:, index])
    # The verdict rests on what the noise leaves unexplained, so that is the size to quote.
    beyond = min(tested.unexplained[index], error)
    against = "the model has no noise"
    if noise:
        against = f"the whole error is {error / noise:.3g} times the model's noise"
    return (
        f"{tested.model.state_names[index]!r} is off by {beyond:.3g} a step "
        f"({percent(beyond / tested.change[index])} of its typical change; {against})"
    )


@dataclasses.dataclass(frozen=True)
class ModelCheck:
    """`errors` has the largest one-step error of each state; `warnings` say where and why."""

    errors: dict[str, float]
    warnings: tuple[str, ...]

    @property
    def agrees(self) -> bool:
        return not self.warnings

    def __bool__(self) -> bool:
        return self.agrees

    def __str__(self) -> str:
        largest = ", ".join(f"{name} {error:.2g}" for name, error in self.errors.items())
        headline = "The model agrees with" if self.agrees else "The model departs from"
        lines = [f"{headline} the environment. Largest one-step errors: {largest}."]
        return "\n- ".join([*lines, *self.warnings])
