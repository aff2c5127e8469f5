"""What was read from demonstrations, and what a model makes of it."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple, get_args

import numpy as np

from ioc_gym._runtime import Array, one_blas_thread, rms
from ioc_gym.data.checks.agreement import Verdict
from ioc_gym.data.checks.inspection import Inspection, inspect
from ioc_gym.data.in_model.inference import with_inferred_actions
from ioc_gym.data.in_model.samples import holds_states, to_states
from ioc_gym.data.records.observations import are_known, named_leaves
from ioc_gym.data.records.steps import Steps, finals_of
from ioc_gym.errors import InputError
from ioc_gym.problem.model import Model


class Channel(NamedTuple):
    """A number a step.

    Attributes:
        role: "observation" or "action"; with a model, also "state" or "inferred action".
        source: the column or array that held it, where that is known.
        bounds: the model's, which may be infinite.
        error: the model's typical miss in a step, as a share of the typical change.
        noise: the miss that the model's own noise would cause, likewise.
    """

    role: str
    name: str
    source: str | None
    values: Array
    bounds: tuple[float, float] = (-np.inf, np.inf)
    error: float = np.nan
    noise: float = np.nan

    def to_dict(self) -> dict[str, Any]:
        low, high = self.bounds
        numbers = {"min": self.values.min(), "max": self.values.max(), "low": low, "high": high}
        numbers |= {"error": self.error, "noise": self.noise}
        finite = {key: float(v) if np.isfinite(v) else None for key, v in numbers.items()}
        return {"role": self.role, "name": self.name, "source": self.source} | finite


@dataclasses.dataclass(frozen=True)
class Summary:
    """With a model there is either an `inspection`, or a `refusal` that says why there is none."""

    steps: Steps
    coordinates: list[Channel]
    inspection: Inspection | None = None
    refusal: str | None = None

    @property
    def warnings(self) -> list[str]:
        found = self.inspection
        return [text for _, text in found.findings if text not in found.repairs] if found else []

    @property
    def agreement(self) -> str | None:
        """The best verdict that the data allows a fit, or why the model cannot say."""
        if self.inspection is None:
            return "unsuited" if self.refusal else None
        verdicts: list[Verdict] = ["good", *(verdict for verdict, _ in self.inspection.findings)]
        worst = max(verdicts, key=get_args(Verdict).index)
        tested = self.inspection.transitions is not None or self.inspection.by_table
        return "untested" if worst == "good" and not tested else worst

    def to_dict(self) -> dict[str, Any]:
        """The facts, which the text shows too."""
        steps, origin, found = self.steps, self.steps.origin, self.inspection
        repairs = dict.fromkeys([*steps.notes, *(found.repairs if found else ())])
        return {
            "steps": len(steps),
            "episodes": len(steps.episode_lengths),
            "episode_lengths": steps.episode_lengths.tolist(),
            "final_observations": int(are_known(finals_of(steps)).sum()),
            "observations": list(origin.observations),
            "actions": list(origin.actions),
            "markers": list(origin.markers),
            "passed_over": list(origin.unused),
            "coordinates": [each.to_dict() for each in self.coordinates],
            "mends": [note for note in repairs if note != origin.unused_note],
            "agreement": self.agreement,
            "warnings": [self.refusal] if self.refusal else self.warnings,
        }


@one_blas_thread()
def summarise(steps: Steps, model: Model | None = None) -> Summary:
    observations, origin = list[Channel](), steps.origin
    for path, values in named_leaves(steps.observations).items():
        observations += _columns("observation", values, [path] if path else origin.observations)
    actions = _columns("action", steps.actions, origin.actions)
    if model is None:
        return Summary(steps, observations + actions)
    try:
        complete = with_inferred_actions(steps, model)
        found = inspect(complete, model)
    except InputError as error:
        return Summary(steps, observations + actions, refusal=str(error))

    logged = steps.observations  # If it holds states, their ranges are shown before any wrapping.
    values = logged if holds_states(logged, model) else to_states(logged, model)
    states, observations = _states(values, observations)
    shares = np.full((len(model.names), 2), np.nan)
    if (seen := found.transitions) is not None:
        sizes = np.c_[rms(seen.errors, 0), rms(seen.noise, 0)]
        shares[: len(states)] = sizes / seen.change[:, None]
        shares[list(model.exogenous)] = np.nan
    known = states + (actions or _columns("inferred action", complete.actions, ()))
    for i, (name, (error_share, noise)) in enumerate(zip(model.names, shares, strict=True)):
        bounds = model.low[i], model.high[i]
        known[i] = known[i]._replace(name=name, bounds=bounds, error=error_share, noise=noise)
    return Summary(steps, observations + known, found)


def _states(values: Array, observations: list[Channel]) -> tuple[list[Channel], list[Channel]]:
    """The states, and the observations that are not simply one of them."""
    states, rest = [], list(observations)
    for state in _columns("state", values, ()):
        # The last step tells most columns apart, without a pass over them.
        alike = (each for each in rest if each.values[-1] == state.values[-1])
        same = next((each for each in alike if np.array_equal(each.values, state.values)), None)
        rest = [each for each in rest if each is not same]
        states.append(state._replace(source=same.source if same else None))
    return states, rest


def _columns(role: str, values: Array, sources: Sequence[str]) -> list[Channel]:
    """A channel for each column of the values, which were read from these sources."""
    width, held = values.shape[1], list[str | None](sources)
    if len(sources) != width:  # Of several arrays side by side, the widths are no longer known.
        held = [f"{sources[0]}[{i}]" if len(sources) == 1 else None for i in range(width)]
    return [Channel(role, held[i] or f"{role}[{i}]", held[i], values[:, i]) for i in range(width)]
