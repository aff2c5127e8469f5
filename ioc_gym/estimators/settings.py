"""The user's choices, checked as soon as they are made."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from ioc_gym._runtime import Array
from ioc_gym._runtime.budget import time_limit
from ioc_gym.data.demonstrations import Demonstrations
from ioc_gym.data.in_model.occupancy import checked_occupancy, is_occupancy
from ioc_gym.data.in_model.samples import Samples
from ioc_gym.errors import InputError, listed, one_of, positive_integer, positive_number
from ioc_gym.estimators.auto_features import auto_features
from ioc_gym.estimators.methods import ESTIMATORS, LIKELIHOOD
from ioc_gym.estimators.methods.base import Estimator
from ioc_gym.estimators.question import DISCOUNT, Question, check_labels
from ioc_gym.models.registry import GENERIC_DISCOUNT, Description, describe
from ioc_gym.problem.cost import Cost, TerminalCost, altered, checked_discount, template_of
from ioc_gym.problem.features import Definition
from ioc_gym.problem.finite_features import one_a_state
from ioc_gym.problem.memory import plain_of
from ioc_gym.problem.model import Model
from ioc_gym.wsos.basis import Region
from ioc_gym.wsos.nodes import refuse_if_too_large

PENDING = {"(to come from the data)": "1"}
SETTING_UP = 1 / 4  # of max_seconds, which finding and verifying a model may take besides
METHODS = {"auto": None} | {estimator.name: estimator for estimator in ESTIMATORS}


@dataclasses.dataclass(frozen=True)
class Settings:
    """What a fit is asked for. `Settings.of` makes one from the user's arguments."""

    template: Cost  # the model, features and discount; its weights are zero
    estimator: Estimator | None  # None leaves the choice to the data
    degrees: tuple[int, int] | None
    region: Region | None  # NaN where the data is to decide
    nonnegative: bool | frozenset[str]
    refine: bool | None
    generic_features: bool  # If so, the template has its features only after `for_samples`.
    finds_horizon: bool
    budget: float
    max_seconds: float
    question: Question
    # Every generic feature. The template leaves out those that no action moves.
    generic: Mapping[str, str] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        names = list({**self.template.features, **self.generic})
        if isinstance(self.nonnegative, bool) or PENDING.keys() <= set(names):
            return
        if unknown := self.nonnegative - set(names):
            raise InputError(f"nonnegative has {listed(unknown)}. Pass some of {listed(names)}.")

    @property
    def sign_flags(self) -> Array:
        """For each feature, whether its weight must be at least zero."""
        if isinstance(self.nonnegative, bool):
            return np.full(len(self.template.features), self.nonnegative)
        return np.array([name in self.nonnegative for name in self.template.features])

    def read(self, given: Any, notes: Sequence[str]) -> Demonstrations | Array:
        """The demonstrations; or an array of the expert's time in each state of a finite system."""
        model = self.template.model
        if (finite := model.traits.finite) is not None and is_occupancy(given):
            return checked_occupancy(given, finite)
        demonstrations = Demonstrations.of(given, model).noting(*notes)
        if self.question.groups is not None:
            check_labels(self.question.groups, demonstrations)
        return demonstrations

    def for_samples(self, samples: Samples) -> Settings:
        """The same settings, with any generic features worked out from these samples."""
        if not self.generic_features:
            return self
        old, model = self.template, plain_of(self.template.model)
        if model.traits.finite is None:
            generic, features = auto_features(model, samples)
        else:
            generic = features = one_a_state(model)
        template = template_of(model, features, old.discount, old.horizon, old.terminal_cost)
        return dataclasses.replace(self, template=template, generic=generic)

    @classmethod
    def of(
        cls,
        env: Any = None,
        model: Model | None = None,
        features: Mapping[str, Definition] | str | None = None,
        discount: float | str | None = None,
        method: str = "auto",
        degrees: tuple[int, int] | None = None,
        region: Any = None,
        nonnegative: bool | Iterable[str] = False,
        refine: bool | None = None,
        horizon: int | str | None = None,
        terminal_cost: TerminalCost = None,
        budget: float = 1.0,
        max_seconds: float | None = None,
        state_names: Sequence[str] | None = None,
        action_names: Sequence[str] | None = None,
        parameters: Mapping[str, float] | None = None,
        match: str = "auto",
        groups: Iterable[Hashable] | None = None,
    ) -> Settings:
        """Check `CostLearner`'s arguments of these names, and fill in what the `env` knows."""
        seconds = math.inf if max_seconds is None else positive_number(max_seconds, "max_seconds")
        estimator = METHODS[one_of(METHODS, method, "method")]
        question = Question.of(parameters, discount, match, groups)
        discount = question.guesses.get(DISCOUNT, discount)
        discount = None if discount is None else checked_discount(discount)
        with time_limit(SETTING_UP * seconds):
            known = _described(env, model).renamed(state_names, action_names)
            written = known.features if features is None else features
            question = question.about(known.model, written, terminal_cost)
            template = _template(known, question, discount, _horizon(horizon, terminal_cost))
        generic = PENDING.keys() <= template.features.keys()
        if template.model.labels:
            _check_discrete(template.model, horizon, region)
        if estimator is not None:
            if lacking := estimator.needs(template.model):
                raise InputError(f"method={method!r} needs {lacking}. Leave method= out.")
            estimator.check(altered(template, horizon=horizon))
            if degrees is not None and not estimator.takes_degrees:
                raise InputError(f"degrees= mean nothing to method={method!r}. Leave them out.")
        if question.arguments or estimator is LIKELIHOOD:
            _check_likelihood(question, template.model, generic, method)
        if refine not in (None, True, False):
            raise TypeError(f"refine={refine!r} is not understood. Pass True, False or None.")
        return cls(
            template,
            estimator,
            None if degrees is None else _degrees(degrees, template.model),
            None if region is None else _region(region, plain_of(template.model)),
            _signed(nonnegative),
            refine,
            generic,
            horizon == "auto",
            positive_number(budget, "budget"),
            seconds,
            question,
        )


def _described(env: Any, model: Model | None) -> Description:
    if model is not None and not isinstance(model, Model):
        raise TypeError(f"model={model!r} is not a Model. Pass an environment as venv=.")
    if env is not None:
        return describe(env, model)
    if model is None:
        raise InputError("The dynamics are missing. Pass venv= (--env) or model= (--model).")
    return Description(model)


def _template(known: Description, question: Question, discount: Any, horizon: int | None) -> Cost:
    """A cost with zero weights. Its features are `PENDING` if they are to come from the data."""
    features, terminal_cost = question.filled(question.guesses)
    traits, discount = known.model.traits, known.discount if discount is None else discount
    if (finite := traits.finite) is not None:
        horizon = horizon or finite.horizon
        discount = 1.0 if discount is None and horizon else discount
        if features is None and finite.observed:
            features = {name: name for name in finite.observed}
    if traits.slow or traits.learnt or known.model.labels:  # Few who have such a system know these.
        features = "auto" if features is None else features
        discount = GENERIC_DISCOUNT if discount is None else discount
    if isinstance(features, str) and features != "auto":
        raise TypeError(f"features={features!r} is not a dict by name. Pass one, or 'auto'.")
    if features is None:
        example = {name: f"{name}**2" for name in known.model.names[-2:]}
        raise InputError(
            "The features are missing: the cost is sought as their weighted sum. Pass features= "
            f"(--feature), such as {example}, or 'auto'."
        )
    if discount is None:
        raise InputError(
            "The discount is missing, and the weights depend on it. Pass discount= (--discount): "
            "the expert's own, or 1 for an undiscounted task."
        )
    if isinstance(features, str):  # Only a search can have to explain why episodes end.
        return template_of(known.as_wrapped(), PENDING, discount, horizon, terminal_cost)
    return template_of(known.model, features, discount, horizon, terminal_cost)


def _check_discrete(model: Model, horizon: int | str | None, region: Any) -> None:
    if region is not None:
        raise InputError("region= is for continuous actions. Leave it out.")
    if horizon == "auto" or (horizon and not model.traits.finite):
        raise InputError(
            f"horizon={horizon!r} is not offered for discrete actions, except as the number of "
            "steps in an episode of a finite system. Leave it out."
        )


def _check_likelihood(question: Question, model: Model, generic: bool, method: str) -> None:
    asked = question.arguments or "method='likelihood'"
    if lacking := LIKELIHOOD.needs(model):
        raise InputError(f"{asked} needs {lacking}. Leave it out.")
    if generic and not model.traits.finite:
        raise InputError(f"{asked} needs features of your own. Pass features= as a dict.")
    if model.traits.finite and (method == "lp" or question.match == "trajectories"):
        wrong = "method='lp'" if method == "lp" else "match='trajectories'"
        raise InputError(f"Discrete choices are fitted by a softmax. Leave out {wrong}.")


def _horizon(horizon: int | str | None, terminal_cost: TerminalCost) -> int | None:
    """The steps of the expert's plan; None if it is endless, or still to be found."""
    if horizon is None and terminal_cost is not None:
        raise InputError("terminal_cost needs a plan that ends. Pass horizon=, a count or 'auto'.")
    return None if horizon is None or horizon == "auto" else positive_integer(horizon, "horizon")


def _degrees(degrees: Any, model: Model) -> tuple[int, int]:
    if not isinstance(degrees, tuple | list) or len(degrees) != 2:
        raise TypeError(f"degrees={degrees!r} is not a pair. Pass (d_psi, d_V), such as (3, 2).")
    d_psi, d_value = (positive_integer(degree, "degrees") for degree in degrees)
    refuse_if_too_large(len(model.names), d_psi)
    return d_psi, d_value


def _region(region: Any, model: Model) -> Region:
    """From {name: (low, high)}, or a Box or (low, high) over the states, or states and actions."""
    bounds = np.full((2, len(model.names)), np.nan)
    try:
        if isinstance(region, Mapping):
            for name, (low, high) in region.items():
                bounds[:, model.names.index(name)] = low, high
        else:
            pair = (region.low, region.high) if isinstance(region, spaces.Box) else region
            given = np.array(pair, dtype=float)
            bounds[:, : model.n_states if given.shape[1] == model.n_states else None] = given
        usable = not (np.isinf(bounds).any() or np.any(bounds[0] >= bounds[1]))
    except (TypeError, ValueError, IndexError):
        usable = False
    if not usable:
        raise InputError(
            f"region={region!r} is not a finite box. Pass {{name: (low, high)}} for some of "
            f"{listed(model.names)}, or (lows, highs) for all."
        )
    return Region(*bounds)


def _signed(nonnegative: bool | Iterable[str]) -> bool | frozenset[str]:
    if not isinstance(nonnegative, Iterable):
        return bool(nonnegative)
    return frozenset([nonnegative] if isinstance(nonnegative, str) else nonnegative)
