"""The known transition kernel."""

from __future__ import annotations

import copy
import importlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from ioc_gym._runtime import FLOAT32_RESULT, Array, Seed, float_arrays
from ioc_gym._runtime.budget import CALL_OVERHEAD, charge
from ioc_gym.errors import InputError, listed
from ioc_gym.problem.batching import Batched
from ioc_gym.problem.expressions import is_name
from ioc_gym.problem.features import Definitions, Features
from ioc_gym.problem.noise import Noise
from ioc_gym.problem.spaces import Amounts, Labels, bounds_of, is_discrete, keyed
from ioc_gym.problem.traits import Traits
from ioc_gym.problem.views import View

MARGIN = 0.1  # of their range, by which probes stay off the bounds
NEAR_HOME = 0.01  # of that range, where a model knows an ordinary state

T = TypeVar("T")
Names = Sequence[str] | None  # of some coordinates, if any are given


class Model:
    """Dynamics x' = step(x, a), or x' = step(x, a, w) with independent noise w.

    Args:
        step: NumPy over any leading axes, with the coordinates on the last.
        state_space, action_space: flat `Box`es, which may be unbounded. Actions may also be
            discrete in any way, and `step` then gets integers, a column a coordinate.
        noise: a frozen `scipy.stats` distribution for each coordinate of w.
        state_names, action_names: for features, tables and messages; x0, ... and a0, ... otherwise.
        periodic: names or indices of states that wrap round. Their bounds in `state_space` are the
            period; unbounded ones wrap to [-pi, pi).
        terminal: `terminal(x)` is true where an episode ends, after which nothing costs anything.
        to_state: maps a batch of observations (an array, or a dict of arrays) to states.
        to_observation: its inverse, which `ModelEnv` and `demonstrate` need.
        observation_space: the space of those observations.
        constraints: a dict from names to expressions, or to functions of `(x, a)`, that the expert
            and the controllers keep at or below zero.
        exogenous: names or indices of states that the outside world sets, such as a reference.
            Their logs are not checked against `step`, which says what a controller should expect.
        traits: internal; what one of our own sources knows of the system besides.
    """

    def __init__(
        self,
        step: Callable[..., Any] | None,
        state_space: spaces.Space[Any],
        action_space: spaces.Space[Any],
        *,
        noise: Sequence[Any] | None = None,
        state_names: Sequence[str] | None = None,
        action_names: Sequence[str] | None = None,
        periodic: Sequence[str | int] = (),
        terminal: Callable[[Array], Any] | None = None,
        to_state: Callable[[Any], Any] | None = None,
        to_observation: Callable[[Array], Any] | None = None,
        observation_space: spaces.Space[Any] | None = None,
        constraints: Definitions | None = None,
        exogenous: Sequence[str | int] = (),
        traits: Traits | None = None,
    ) -> None:
        self.traits = traits or Traits()
        if self.traits.finite is None:
            _check_state_space(state_space)
        self.state_low, self.state_high = bounds_of(state_space, "state_space")
        self.action_low, self.action_high = bounds_of(action_space, "action_space")
        self.labels = Labels.of(action_space)  # None if the actions are continuous
        self.actions = self.labels or Amounts(self.action_low, self.action_high)
        self.state_space: Any = state_space
        self.action_space: Any = action_space
        self.n_states, self.n_actions = len(self.state_low), len(self.action_low)
        self.state_names, self.action_names = _all_names(self, state_names, action_names)
        self.periodic = self._state_indices(periodic, "periodic")
        self.exogenous = self._state_indices(exogenous, "exogenous")
        for index in self.periodic:
            width = self.state_high[index] - self.state_low[index]
            if not np.isfinite(width):
                self.state_low[index], self.state_high[index] = -np.pi, np.pi
            elif abs(width - 2 * np.pi) < FLOAT32_RESULT:
                middle = np.round(2 * (self.state_low[index] + width / 2) / np.pi, 5) * np.pi / 2
                self.state_low[index], self.state_high[index] = middle - np.pi, middle + np.pi
        self.low = np.concatenate([self.state_low, self.action_low])
        self.high = np.concatenate([self.state_high, self.action_high])
        self.noise = None if noise is None or noise == [] else Noise(noise)

        self._to_state, self._to_observation = to_state, to_observation
        self.observes_state = to_state is None
        if observation_space is None and self.observes_state:
            observation_space = state_space
        self.observation_space = observation_space
        # The registered environment and keywords that rebuild this model, if there is one.
        self.origin: tuple[str, dict[str, Any]] | None = None
        self.view = View()  # of that environment, which its policies and rewards share

        x, a = probe_points(self)
        w = [] if self.noise is None else [self.noise.sample((len(x),), np.random.default_rng(0))]
        label = "step(x, a, w)" if w else "step(x, a)"
        self.dynamics: Callable[..., Array] = _only_forward
        self.rounding = 0.0  # the relative precision of a step
        if self.starts_anywhere:
            batched = Batched(step, [x, self._given(a), *w], (self.n_states,), label)
            self.dynamics, self.rounding = batched, batched.rounding
        self._terminal = None if terminal is None else Batched(terminal, [x], (), "terminal(x)")
        self.terminates = terminal is not None or self.traits.ends
        self.constraints: Features | None = None
        if constraints is not None and constraints != {}:
            names = self.state_names, self.action_names
            self.constraints = Features(constraints, names, (x, a), "constraint")
        self.plain: Model | None = None  # this model without the previous action among its states

    @classmethod
    def from_mujoco(cls, xml_path_or_model: Any, frame_skip: int = 1, **keywords: Any) -> Model:
        """A MuJoCo robot, from the path of its XML file or from an `MjModel`, which is copied.

        The state is qpos, qvel and act, named after the joints, and the actions are the controls.
        A step is `frame_skip` of the simulator's. `keywords` are those of `Model`.
        """
        return _source("robots.robot").from_mujoco(xml_path_or_model, frame_skip, keywords)

    @classmethod
    def from_env(
        cls,
        env: Any,
        get_state: Callable[[Any], Any] | None = None,
        set_state: Callable[[Any, Array], Any] | None = None,
        **keywords: Any,
    ) -> Model:
        """An environment as its own model: a copy of it takes each step.

        The state is `env.unwrapped.state`, or what `get_state(env)` reads and `set_state(env, x)`
        writes on the unwrapped copy. If that does not predict the environment, a warning says so,
        and the model can only be reset and stepped. `keywords` are those of `Model`.
        """
        return _source("inference").from_env(env, get_state, set_state, keywords)

    @classmethod
    def from_data(
        cls,
        demonstrations: Any,
        env: Any = None,
        *,
        state_names: Sequence[str] | None = None,
        action_names: Sequence[str] | None = None,
        action_space: spaces.Space[Any] | None = None,
        rng: Seed = 0,
    ) -> Model:
        """A fast model that is learnt from episodes, and from 6,000 more steps of a copy of `env`.

        A warning says if it fails on steps that it has not seen. Without `env`, the logged actions
        must vary enough to show their effects, and `action_space` is by default their range.
        """
        keywords = {"state_names": state_names, "action_names": action_names}
        logs = importlib.import_module("ioc_gym.estimators.learnt.logs")
        return logs.from_data(demonstrations, env, rng, keywords | {"action_space": action_space})

    @classmethod
    def from_ode(
        cls,
        rates: Callable[..., Any],
        dt: float,
        state_space: spaces.Box,
        action_space: spaces.Box,
        *,
        tolerance: float = 1e-8,
        **keywords: Any,
    ) -> Model:
        """The differential equation dx/dt = rates(x, a), with the action held for `dt`.

        Each step takes as many substeps as keep its relative error below `tolerance`. With `noise`,
        write rates(x, a, w); w is held too. `keywords` are those of `Model`.
        """
        return _source("ode").from_ode(rates, dt, tolerance, state_space, action_space, **keywords)

    @classmethod
    def from_linear(
        cls,
        system: Any,
        dt: float | None = None,
        action_space: spaces.Box | None = None,
        **keywords: Any,
    ) -> Model:
        """x' = A x + B a, from `(A, B)` or a state-space object of SciPy or python-control.

        `(A, B)` is discrete unless `dt` is given. A continuous system is discretised exactly, with
        the action held for `dt`. Any `noise` is added to x'. `keywords` are those of `Model`.
        """
        return _source("linear").from_linear(system, dt, action_space, **keywords)

    @classmethod
    def from_table(
        cls,
        transitions: Any,
        *,
        terminal: Any = None,
        horizon: int | None = None,
        start: ArrayLike | None = None,
        observations: ArrayLike | None = None,
        shape: tuple[int, int] | None = None,
        allowed: ArrayLike | None = None,
        **keywords: Any,
    ) -> Model:
        """A finite system, whose state and action are each one index.

        Args:
            transitions: probabilities indexed (state, action, next state); a sparse matrix with a
                row for each state and, within it, action; or a sparse matrix for each action.
            terminal: the states that end an episode, as indices or as a flag for each state.
            horizon: the number of actions in an episode, if that is fixed.
            start: the probability of each first state, which only an occupancy vector needs.
            observations: a row for each state. The columns become the default features.
            shape: `(rows, columns)`, if the states fill a map row by row.
            allowed: whether each (state, action) may be chosen. The others' rows are not read.
            keywords: `state_names` and `action_names`, one of each.
        """
        finite = _source("finite")
        system = finite.system_of(transitions, terminal, allowed)
        system = finite.detailed(system, horizon, start, observations, shape)
        return finite.finite_model(system, **keywords)

    @property
    def names(self) -> tuple[str, ...]:
        return self.state_names + self.action_names

    @property
    def starts_anywhere(self) -> bool:
        """Whether it can step from any state. If not, it can only be reset and stepped."""
        return self.traits.copies is None

    @property
    def lacks_for_slopes(self) -> str | None:
        """What a method that follows slopes would need of it, as the end of a sentence."""
        if not self.starts_anywhere:
            return "a model that can start anywhere, and this one can only be reset and stepped"
        return "continuous actions" if self.labels else None

    def has_derivatives(self, states: ArrayLike) -> bool:
        """Whether its slopes can be had at these states, and mean something: no bodies touch."""
        touches = self.traits.touches
        return not (self.lacks_for_slopes or (touches and touches(np.atleast_2d(states))))

    def __repr__(self) -> str:
        return f"Model(states={list(self.state_names)}, actions={list(self.action_names)})"

    def step(self, x: ArrayLike, a: ArrayLike, w: ArrayLike | None = None) -> Array:
        """The next state, with the noise at its mean unless `w` is given."""
        x, a = as_vectors(self, x, a)
        vectors = [x, self._given(a)]
        if self.noise is not None:
            vectors.append(self.noise.mean if w is None else np.asarray(w, dtype=float))
        following = self.dynamics(*vectors)
        charge(following.size // self.n_states * step_price(self) + CALL_OVERHEAD * len(self.names))
        return self.wrap(following)

    def sample(self, x: ArrayLike, a: ArrayLike, rng: np.random.Generator) -> Array:
        """A draw of the next state."""
        w = None if self.noise is None else self.noise.sample(np.shape(x)[:-1], rng)
        return self.step(x, a, w)

    def is_terminal(self, x: Array) -> Array:
        return np.zeros(x.shape[:-1], bool) if self._terminal is None else self._terminal(x) != 0

    def wrap(self, x: Array) -> Array:
        """The same states, with periodic coordinates inside their bounds."""
        return self._modulo(x, self.state_low)

    def difference(self, x: Array, y: Array) -> Array:
        """x - y, the short way round."""
        if not self.periodic:
            return x - y
        return self._modulo(x - y, (self.state_low - self.state_high) / 2)

    def to_state(self, observations: Any) -> Array:
        observations = keyed(self.observation_space, observations)
        if isinstance(observations, Mapping) and self._to_state is None:
            raise InputError(
                f"The observations are a dict with keys {listed(observations)}, and the model "
                "does not say how they give a state. Pass Model(..., to_state=function), or name "
                "the keys that form it with states= when you load them."
            )
        observations = float_arrays(observations)
        states = observations if self._to_state is None else self._to_state(observations)
        return self.wrap(np.asarray(states, dtype=float))

    def to_observation(self, x: Array) -> Any:
        if self._to_observation is not None:
            return self._to_observation(x)
        if not self.observes_state:
            raise InputError(
                "The model maps observations to states but not back, so it cannot be simulated "
                "as an environment. Pass Model(..., to_observation=function)."
            )
        return x.copy()

    def _given(self, actions: Array) -> Array:
        return actions if self.labels is None else self.labels.nearest(actions)

    def _modulo(self, x: Array, start: Array) -> Array:
        if self.periodic:
            x = x.copy(order="K")
            for i in self.periodic:
                period = self.state_high[i] - self.state_low[i]
                x[..., i] -= period * np.floor((x[..., i] - start[i]) / period)
        return x

    def _state_indices(self, entries: Sequence[str | int], argument: str) -> tuple[int, ...]:
        known = {key: i for i, name in enumerate(self.state_names) for key in (name, i)}
        entries = [entries] if isinstance(entries, str | int) else entries
        if unknown := [entry for entry in entries if entry not in known]:
            raise InputError(
                f"{argument} has {unknown[0]!r}, which is no state. Pass a list from "
                f"{listed(self.state_names)}."
            )
        return tuple(known[entry] for entry in entries)


def _source(name: str) -> Any:
    """The sources stand on `Model`, so the classmethods that offer them look them up by name."""
    return importlib.import_module(f"ioc_gym.models.{name}")


def _check_state_space(space: Any) -> None:
    if is_discrete(space):
        raise InputError(
            f"state_space is {space}, and discrete states need the probability of each "
            "transition. Use Model.from_table."
        )
    if isinstance(space, spaces.Space) and len(space.shape or ()) != 1:
        raise TypeError(f"state_space is {space!r}. Pass a gymnasium.spaces.Box with one axis.")


def _only_forward(*_: Array) -> Array:
    raise InputError(
        "This model can only be reset and stepped, and here it would have to start from a given "
        "state. Use learner.policy and the reward, or pass an ioc_gym.Model with a step function."
    )


def altered(original: T, **changes: object) -> T:
    """A copy of a model or a cost with other values of some attributes, which are not checked."""
    other = copy.copy(original)
    vars(other).update(changes)
    return other


def ending_where(model: Model, terminal: Callable[[Array], Array]) -> Model:
    """The same dynamics with other endings. `terminal` must take any leading axes."""
    return altered(model, _terminal=terminal, terminates=True)


def viewed(model: Model, view: View) -> Model:
    """The same dynamics, for policies and rewards that see them through this view."""
    return model if view == model.view else altered(model, view=view)


def renamed(model: Model, states: Names, actions: Names) -> Model:
    """The same system under other names. None keeps its own."""
    states = model.state_names if states is None else states
    states, actions = _all_names(model, states, model.action_names if actions is None else actions)
    same = states + actions == model.names
    return model if same else altered(model, state_names=states, action_names=actions)


def outer_spaces(model: Model) -> tuple[Any, Any]:
    """The spaces in which an agent observes and acts, outside the model's wrappers."""
    view = (model.plain or model).view
    seen, done = model.observation_space, model.action_space
    return view.observations.outer_space(seen), view.actions.outer_space(done)


def step_price(model: Model) -> float:
    """What one step of one state is charged."""
    return model.traits.step_price or len(model.names)


def may_run_away(model: Model) -> bool:
    """Whether a poor actor can make its states diverge. Endings and a robot's joints stop that."""
    return not (model.terminates or model.traits.driven)


def as_vectors(model: Model, x: ArrayLike, a: ArrayLike) -> tuple[Array, Array]:
    """A user's states and actions as floats, with their coordinates on the last axis."""
    x, a = np.asarray(x, dtype=float), np.asarray(a, dtype=float)
    # As in Gymnasium, a lone label needs no axis of its own.
    if is_discrete(model.state_space) and x.shape[-1:] != (1,):
        x = x[..., None]
    if isinstance(model.action_space, spaces.Discrete) and a.shape[-1:] != (1,):
        a = a[..., None]
    if x.shape[-1:] != (model.n_states,) or a.shape[-1:] != (model.n_actions,):
        raise InputError(
            f"x has shape {x.shape} and a has shape {a.shape}, but {model} needs last axes of "
            f"{model.n_states} and {model.n_actions}. Put the coordinates on the last axis."
        )
    return x, a


def probe_points(model: Model, count: int = 5) -> tuple[Array, Array]:
    """A few fixed states and actions of moderate size inside the spaces."""
    rng = np.random.default_rng(0)
    centre = np.clip(0, model.low, model.high)
    low, high = np.maximum(model.low, centre - 1), np.minimum(model.high, centre + 1)
    points = low + (high - low) * rng.uniform(MARGIN, 1 - MARGIN, (count, len(low)))
    if (home := model.traits.home) is not None:  # Elsewhere a robot may be deep in the ground.
        points[:, : len(home)] = home + NEAR_HOME * (points - centre)[:, : len(home)]
    x, a = np.hsplit(points, [model.n_states])
    if (states := Labels.of(model.state_space)) is not None:
        x = states.draw(count, rng)
    return x, a if model.labels is None else model.labels.draw(count, rng)


def _all_names(model: Model, states: Names, actions: Names) -> tuple[tuple[str, ...], ...]:
    """The names of the states and of the actions, once they are checked."""
    states = _names(states, model.n_states, "x", "state_names")
    actions = _names(actions, model.n_actions, "a", "action_names")
    if len({*states, *actions}) < len(states) + len(actions):
        raise InputError(f"The names {listed(states + actions)} repeat. Give each its own.")
    return states, actions


def _names(given: Names, count: int, prefix: str, argument: str) -> tuple[str, ...]:
    if given is None:
        return tuple(f"{prefix}{index}" for index in range(count))
    if isinstance(given, str) or len(given) != count or not all(map(is_name, given)):
        raise InputError(
            f"{argument}={given!r} does not name the space's {count} coordinates. Pass a list of "
            f"{count} Python identifiers, so that expressions can use them."
        )
    return tuple(given)
