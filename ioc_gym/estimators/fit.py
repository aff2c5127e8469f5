"""The result of a fit."""

from __future__ import annotations

import dataclasses
import math
import textwrap
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ioc_gym._runtime import Array, PathLike
from ioc_gym.control.selection import OptimalControl
from ioc_gym.data.checks.agreement import Verdict
from ioc_gym.errors import InputError
from ioc_gym.estimators.aims import Aim
from ioc_gym.estimators.evidence.estimates import Estimates, groups_table
from ioc_gym.estimators.evidence.occupation import Replay
from ioc_gym.estimators.evidence.oracles import Response
from ioc_gym.estimators.exam.result import Exam
from ioc_gym.problem.cost import Cost, formula_of
from ioc_gym.problem.memory import restated

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ALL_ROWS, MOST_ROWS = 12, 24  # of weights; a longer table leaves out zeros, and then the small
WIDTH, LONGEST_FORMULA = 96, 400  # characters of a paragraph, and of the summary's first line
EXAM_FIELDS = "passed", "score", "fault", "loophole", "agents", "repeated"
LIKELIHOOD_FIELDS = (
    *("estimates", "estimate_errors", "intervals", "log_likelihood"),
    *("parameters", "groups_p_value"),
)
MEANINGS = {
    "good": "the expert is optimal for this cost, up to noise",
    "approximate": "useful, but not shown to be the expert's own cost",
    "unidentified": "other weights explain the data as well",
    "poor": "do not use this cost",
}


@dataclasses.dataclass(frozen=True, eq=False)
class Fit:
    """A recovered cost, and how far to trust it.

    Attributes:
        weights, standard_errors: by feature name, on the scale where the weights have unit norm.
            An error that cannot be estimated is NaN.
        method: the name of the estimator that gave the weights.
        suboptimality: the expert's mean loss over that of uniformly random actions; 0 is optimal.
        verdict: "good", "approximate", "unidentified" or "poor".
        warnings: the reasons for the verdict, and what to try next.
        explanation: what was tried, and why this result was chosen.
        exam: what fresh agents on the cost did. None if none was tried, as with your own features.
        groups: a `Fit` for each label of `groups=`.
        groups_p_value: how often groups that are alike would seem to differ as much.
    """

    cost: Cost
    standard_errors: dict[str, float]
    method: str
    suboptimality: float
    verdict: Verdict
    warnings: tuple[str, ...]
    explanation: str
    # The next three are internal.
    control: OptimalControl = dataclasses.field(repr=False)
    response: Response | None = dataclasses.field(repr=False)
    replay: Replay | None = dataclasses.field(repr=False)
    aims: tuple[Aim, ...] = dataclasses.field(default=(), repr=False)
    exam: Exam | None = dataclasses.field(default=None, repr=False)
    groups: dict[Hashable, Fit] = dataclasses.field(default_factory=dict, repr=False)
    groups_p_value: float | None = dataclasses.field(default=None, repr=False)
    # So are these two.
    inference: Estimates | None = dataclasses.field(default=None, repr=False)
    labels: tuple[Hashable, ...] = dataclasses.field(default=(), repr=False)

    @property
    def weights(self) -> dict[str, float]:
        return self.cost.weights

    @property
    def estimates(self) -> dict[str, float] | None:
        """The weights in the likelihood's own scale, and any parameters. None without a likelihood.

        A softmax has them in nats. Continuous actions show no scale, so there they have unit norm.
        """
        return self.inference.values if self.inference else None

    @property
    def estimate_errors(self) -> dict[str, float] | None:
        """Their standard errors, which are NaN where the data cannot fix an estimate."""
        return self.inference.errors if self.inference else None

    @property
    def intervals(self) -> dict[str, tuple[float, float]] | None:
        """Their 95% intervals."""
        return self.inference.intervals if self.inference else None

    @property
    def log_likelihood(self) -> float | None:
        """Of the actions that were fitted."""
        return self.inference.log_likelihood if self.inference else None

    @property
    def parameters(self) -> dict[str, float]:
        """The fitted numbers inside the features, and the discount if that was sought."""
        found = self.inference
        return {name: found.values[name] for name in found.parameters} if found else {}

    @property
    def formula(self) -> str | None:
        """The running cost as one expression, which `Cost` takes as a feature.

        None if a feature is a function or an array.
        """
        return formula_of(self.cost)

    @property
    def horizon(self) -> int | None:
        """The number of actions in the expert's plan, as given or found; None if it is endless."""
        return self.cost.horizon

    def value(self, states: ArrayLike) -> Array:
        """The optimal cost-to-go under the recovered cost; an approximation, except for LQR."""
        states = np.atleast_1d(np.asarray(states, float))
        return self.control.value(restated(self.cost.model, states))

    @property
    def occupancy(self) -> Array:
        """On a finite system, the discounted time that `learner.policy` spends in each state."""
        if (solution := self.control.exact) is None or solution.system.start is None:
            raise InputError("Only a finite system with a start= has an occupancy. Run the policy.")
        return solution.occupancy(solution.system.start)

    def reshape(self, *shape: Any) -> Array:
        """The occupancy, which is what scripts for imitation's MCE IRL expect from `train`."""
        return self.occupancy.reshape(*shape)

    def __str__(self) -> str:
        lines = [f"{aim.share:>5.0%}  {aim.words}" for aim in self.aims]
        if lines:
            lines = ["The cost says, by importance:", *lines, ""]
        if self.formula is not None:
            rest = " ... (fit.formula has the rest)"
            formula = textwrap.shorten(self.formula, LONGEST_FORMULA, placeholder=rest)
            lines = [f"cost = {formula}", "", *lines]
        lines += self._table()
        lines += ["", f"Verdict: {self.verdict} ({MEANINGS[self.verdict]})"]
        lines.append(f"Suboptimality: {self.suboptimality:.2g}")
        if (exam := self.exam) is not None:
            lines.append(f"Exam: {'passed' if exam.passed else 'failed'}, with {exam.score:.2f}")
        paragraphs = [f"Method: {self.explanation}", *(f"- {text}" for text in self.warnings)]
        lines += [textwrap.fill(each, WIDTH, subsequent_indent="  ") for each in paragraphs]
        return "\n".join(lines)

    @property
    def _weighed(self) -> Cost:
        """The cost without the generic features that its estimator was not offered, or replaced."""
        return self.control.task.cost

    def _table(self) -> list[str]:
        weights, names = self._weighed.vector, list(self._weighed.features)
        kept = np.flatnonzero((weights != 0) | (len(weights) <= ALL_ROWS))
        rows = kept
        if len(kept) > MOST_ROWS:
            rows = np.sort(np.argsort(-np.abs(weights), kind="stable")[:ALL_ROWS])
        found = self.inference
        lines = found.table(rows) if found else self._weights_table([names[row] for row in rows])
        if smaller := len(kept) - len(rows):
            lines.append(f"({smaller} more are no larger)")
        if zeros := len(weights) - len(kept):
            lines.append(f"({zeros} more have no weight)")
        if found is not None:
            lines += textwrap.wrap(found.summary, WIDTH)
        if self.groups_p_value is not None:
            groups = {label: fit.inference for label, fit in self.groups.items() if fit.inference}
            lines += ["", *groups_table(groups, rows)]
            lines.append(f"Test that the groups are alike: p = {self.groups_p_value:.2g}")
        return lines

    def _weights_table(self, names: list[str]) -> list[str]:
        weights, width = self._weighed.weights, max(len(name) for name in ("feature", *names))
        lines = [f"{'feature':<{width}}  {'weight':>12}  {'std. error':>10}"]
        for name in names:
            error = f"{self.standard_errors[name]:.2g}".replace("nan", "-")
            lines.append(f"{name:<{width}}  {weights[name]:>12.6g}  {error:>10}")
        return lines

    def to_dict(self) -> dict[str, Any]:
        """Plain data that is valid as JSON: an unknown error is None."""
        data = {
            "formula": self.formula,
            "weights": self.weights,
            "standard_errors": self.standard_errors,
            "discount": self.cost.discount,
            "horizon": self.horizon,
            "method": self.method,
            "suboptimality": self.suboptimality,
            "verdict": self.verdict,
            "warnings": list(self.warnings),
            "explanation": self.explanation,
            "aims": [aim.words for aim in self.aims],
            "exam": self.exam and {name: getattr(self.exam, name) for name in EXAM_FIELDS},
            **{name: getattr(self, name) for name in LIKELIHOOD_FIELDS},
            "groups": {str(label): each.to_dict() for label, each in self.groups.items()},
        }
        return dict(as_json(data))

    def plot(self, path: PathLike | None = None) -> Figure:
        """Draw the curves or actions, the weights and the replay; a path saves the picture."""
        from ioc_gym._runtime.figures import save
        from ioc_gym.estimators.plot import draw_fit
        from ioc_gym.estimators.plot_map import draw_finite

        if (solution := self.control.exact) is not None:
            figure = draw_finite(solution, path is None)
        else:
            evidence = self.standard_errors, self.response, self.replay, self.aims
            figure = draw_fit(self.control, *evidence, path is None)
        figure.suptitle(f"Method {self.method}, verdict: {self.verdict}")
        if path is not None:
            save(figure, path)
        return figure


def as_json(data: Any) -> Any:
    """With lists for tuples, and None for numbers that are not finite."""
    if isinstance(data, dict):
        return {key: as_json(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return list(map(as_json, data))
    return None if isinstance(data, float) and not math.isfinite(data) else data
