"""A running cost: weights on features, with a discount."""

from __future__ import annotations

import itertools
import numbers
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ioc_gym._runtime import Array, PathLike, write_text
from ioc_gym.errors import InputError, listed, positive_integer
from ioc_gym.problem.cost_record import CostRecord
from ioc_gym.problem.expressions import MAX_LENGTH, signed_sum
from ioc_gym.problem.features import Definition, Definitions, Features, check_definitions
from ioc_gym.problem.finite_features import FiniteFeatures
from ioc_gym.problem.kernel import fingerprint
from ioc_gym.problem.memory import plain_of, refuse_memory, remembering, with_previous
from ioc_gym.problem.model import Model, as_vectors, probe_points, renamed
from ioc_gym.problem.model import altered as altered

Weights = Mapping[str, float] | ArrayLike
TerminalCost = Definitions | str | None


class Ending(NamedTuple):
    """An episode that ends pays for `steps` more like its last, each with `level` added."""

    steps: float
    level: float


class Cost:
    """cost(x, a) = sum of weights[name] * features[name](x, a).

    `weights` is a dict by feature name, or a sequence in the features' order.

    `horizon` is the number of actions in a controller's receding plan, if that is not endless.
    `terminal_cost` is charged on the state after them. It is None; "running", for the features
    that take no action, with the same weights; or a dict of further features of the state, whose
    weights follow the others.

    Where terminal states are falls, a fit may set `alive_bonus`. It is then taken off that sum, and
    the result is capped at zero, so that no step is worse than having fallen. Where the expert's
    own episodes end, a fit may set `ending` instead, which tells a good last step from a bad one.
    """

    def __init__(
        self,
        model: Model,
        features: Definitions,
        weights: Weights,
        discount: float,
        *,
        horizon: int | None = None,
        terminal_cost: TerminalCost = None,
    ) -> None:
        model = _plain(model)
        self.features = _features(model, features, terminal_cost)
        self.model = _suited(model, self.features)
        self.vector = _weight_vector(weights, list(self.features))
        self.discount = checked_discount(discount)
        self.horizon = None if horizon is None else positive_integer(horizon, "horizon")
        final = dict(itertools.compress(self.features.items(), ~self.features.running))
        self.terminal_cost: TerminalCost = final or terminal_cost
        self.alive_bonus: float | None = None
        self.ending: Ending | None = None
        # For difference quotients: a size for each state and action, which a fit may lower.
        radius = np.where(model.high > model.low, (model.high - model.low) / 2, 1)
        sizes = np.where(radius < 1e4, np.minimum(radius, np.maximum(1, radius / 20)), 1.0)
        self.coordinate_sizes = with_memory_coordinates(self.model, sizes)

    @property
    def weights(self) -> dict[str, float]:
        return dict(zip(self.features, self.vector.tolist(), strict=True))

    def __repr__(self) -> str:
        plan = f", horizon={self.horizon}, terminal_cost={self.terminal_cost!r}"
        given = f"weights={self.weights}, discount={self.discount}"
        return f"Cost({given}{plan if self.horizon else ''})"

    def __call__(self, x: ArrayLike, a: ArrayLike, previous: ArrayLike | None = None) -> Array:
        """The running cost. `previous` is the action before, for features that use `prev`."""
        if self.model.plain is not None and np.shape(x)[-1:] == (self.model.plain.n_states,):
            if previous is None:
                refuse_memory(self.model, "cost(x, a)", "Pass it: cost(x, a, previous).")
            x = with_previous(self.model, np.asarray(x, float), np.asarray(previous, float))
        x, a = as_vectors(self.model, x, a)
        total = self.features.weighted_sum(self.vector, self.model.wrap(x), a)
        return (total if self.alive_bonus is None else np.minimum(total - self.alive_bonus, 0))[()]

    def on_arrival(self, x: Array) -> Array:
        """What the step into x pays beyond its own cost: a finite system's terminal state."""
        if not pays_on_arrival(self):
            return np.zeros(x.shape[:-1])
        return self.discount * self.model.is_terminal(x) * self(x, self.model.action_low)

    def with_weights(self, weights: Weights) -> Cost:
        return altered(self, vector=_weight_vector(weights, list(self.features)))

    def with_model(self, model: Model) -> Cost:
        """The same cost on other dynamics with the same coordinates."""
        if model is self.model:
            return self
        own = plain_of(self.model)
        model = in_coordinates(model, own.state_names, own.action_names)
        finite, features = model.traits.finite, self.features
        other_table = finite is not own.traits.finite
        other_states = other_table and (finite is None or model.state_space != own.state_space)
        if other_states or len(model.labels or ()) != len(own.labels or ()):
            raise InputError(
                f"The cost is for the states {own.state_space} and the actions {own.action_space}, "
                f"and this model has {model.state_space} and {model.action_space}. "
                "Pass one with the same."
            )
        if finite and other_table:
            features = FiniteFeatures(features, model, finite)
        model = _suited(model, features)
        sizes = with_memory_coordinates(model, _plain_sizes(self))
        return altered(self, model=model, features=features, coordinate_sizes=sizes)

    def save(self, path: PathLike) -> None:
        """Write versioned JSON, atomically. `ioc_gym.load_cost` reads it."""
        write_text(path, record_of(self).to_json())


def template_of(
    model: Model, features: Definitions, discount: float, horizon: int | None, final: TerminalCost
) -> Cost:
    """A cost whose weights are all zero, for an estimator to fill in.

    `final` is its `terminal_cost`.
    """
    count = sum(len(each) for each in (features, final) if isinstance(each, Mapping))
    weights = np.zeros(count)
    return Cost(model, features, weights, discount, horizon=horizon, terminal_cost=final)


def pays_on_arrival(cost: Cost) -> bool:
    """Whether a terminal state has a cost, as it does in a finite system."""
    return cost.model.terminates and cost.model.traits.finite is not None


def running_features(cost: Cost) -> dict[str, Definition]:
    return dict(itertools.compress(cost.features.items(), cost.features.running))


def formula_of(cost: Cost, digits: int = 6) -> str | None:
    """The running cost as one expression, with so many digits of each weight.

    None if a feature is no expression, or if there are thousands of them.
    """
    weights = cost.weights
    parts = [(weights[name], text) for name, text in running_features(cost).items()]
    written = [(float(f"{w:.{digits}g}"), text) for w, text in parts if isinstance(text, str)]
    if len(written) < len(parts):
        return None
    formula = signed_sum([*written, (-float(f"{cost.alive_bonus or 0:.{digits}g}"), "1")])
    formula = formula if cost.alive_bonus is None else f"min({formula}, 0)"
    return formula if len(formula) <= MAX_LENGTH else None


def with_idle_features(cost: Cost, features: Definitions) -> Cost:
    """The same cost, in which those of these features that it lacks have no weight."""
    if not (idle := {name: each for name, each in features.items() if name not in cost.features}):
        return cost
    running = running_features(cost) | idle
    wider = template_of(cost.model, running, cost.discount, cost.horizon, cost.terminal_cost)
    weights = dict.fromkeys(idle, 0.0) | cost.weights
    return altered(cost, features=wider.features).with_weights(weights)


def final_features(cost: Cost) -> Array:
    """Which features the terminal cost counts."""
    return ~cost.features.take_action if cost.terminal_cost == "running" else ~cost.features.running


def with_memory_coordinates(model: Model, values: Array) -> Array:
    """Extend a number for each plain state and action: a previous action gets the action's."""
    return values if model.plain is None else np.r_[values, values[-model.n_actions :]]


def _plain(model: object) -> Model:
    if not isinstance(model, Model):
        raise TypeError(f"model={model!r} is not a Model. For an environment, use model_of.")
    return plain_of(model)


def _plain_sizes(cost: Cost) -> Array:
    sizes = cost.coordinate_sizes
    return np.r_[sizes[: plain_of(cost.model).n_states], sizes[cost.model.n_states :]]


def _features(model: Model, running: Definitions, terminal_cost: TerminalCost) -> Features:
    check_definitions(running, "features", model.state_names[0])
    if (finite := model.traits.finite) is not None:
        if terminal_cost is not None:
            raise InputError("A finite system has no terminal_cost=. Use terminal states instead.")
        return FiniteFeatures(running, model, finite)
    final: dict[str, Definition] = {}
    if isinstance(terminal_cost, str) and terminal_cost != "running":
        raise InputError(
            f"terminal_cost={terminal_cost!r} is unknown. Pass None, 'running' or a dict."
        )
    if not isinstance(terminal_cost, str | None):
        check_definitions(terminal_cost, "terminal_cost", model.state_names[0])
        for name, definition in terminal_cost.items():
            while name in running or name in final:
                name = f"terminal_{name}"
            final[name] = definition
    names = model.state_names, model.action_names
    features = Features({**running, **final}, names, probe_points(model), final_only=list(final))
    if acting := list(itertools.compress(features, features.take_action & ~features.running)):
        raise InputError(
            f"The terminal features {listed(acting)} take an action, but none is taken at the end "
            "of a plan. Write them in the states alone."
        )
    return features


def _suited(model: Model, features: Features) -> Model:
    """The model, with the previous action among its states if anything uses that."""
    remembers = features.remember or (model.constraints and model.constraints.remember)
    return remembering(model) if remembers else model


def record_of(cost: Cost) -> CostRecord:
    """What a file holds of the cost."""
    model, environment = plain_of(cost.model), None
    if model.origin is not None:
        # These transitions show, on loading, whether the id and keywords give the same dynamics.
        x, a, following = (each.tolist() for each in fingerprint(model, 3))
        sample = {"x": x, "a": a, "next": following}
        environment = {"id": model.origin[0], "keywords": model.origin[1], "transitions": sample}
    return CostRecord(
        weights=cost.weights,
        features={name: d if isinstance(d, str) else None for name, d in cost.features.items()},
        discount=cost.discount,
        states=list(model.state_names),
        actions=list(model.action_names),
        sizes=_plain_sizes(cost).tolist(),
        environment=environment,
        alive_bonus=cost.alive_bonus,
        ending=cost.ending and list(cost.ending),
        horizon=cost.horizon,
        terminal_cost=list(final) if isinstance(final := cost.terminal_cost, Mapping) else final,
    )


def rounding_of(cost: Cost) -> float:
    """The relative precision of the step and the features."""
    return max(cost.model.rounding, cost.features.rounding)


def in_coordinates(model: Model, states: Sequence[str], actions: Sequence[str]) -> Model:
    """The plain model under a cost's names.

    Features address coordinates by position, so the model must keep their number and order.
    """
    model, names = _plain(model), [*states, *actions]
    moved = any(name in names and names.index(name) != i for i, name in enumerate(model.names))
    if moved or (model.n_states, model.n_actions) != (len(states), len(actions)):
        raise InputError(
            f"The cost is for the states {listed(states)} and the actions {listed(actions)}, "
            f"which {model} does not have in that order. Pass a model that does."
        )
    return renamed(model, states, actions)


def checked_cost(cost: object) -> Cost:
    if not isinstance(cost, Cost):
        raise TypeError(f"A {type(cost).__name__} is no Cost. Pass fit.cost, or an ioc_gym.Cost.")
    return cost


def checked_discount(discount: object) -> float:
    if isinstance(discount, bool) or not isinstance(discount, numbers.Real):
        raise TypeError(f"discount={discount!r} is not a number. Pass one in [0, 1].")
    if not 0 <= float(discount) <= 1:
        raise InputError(
            f"discount={discount} is out of range: it weighs the next step against this one. "
            "Pass a value in [0, 1], such as 0.99."
        )
    return float(discount)


def _weight_vector(weights: Weights, names: list[str]) -> Array:
    complete = not isinstance(weights, Mapping) or set(weights) == set(names)
    try:
        values = [weights[name] for name in names] if isinstance(weights, Mapping) else weights
        vector = np.array(values, dtype=float)
    except (KeyError, TypeError, ValueError, OverflowError):
        vector = np.empty(0)
    if not complete or vector.shape != (len(names),) or not np.isfinite(vector).all():
        raise InputError(
            f"weights={weights!r} do not match the features. Pass one finite number for each of "
            f"{listed(names)}."
        )
    vector.setflags(write=False)
    return vector
