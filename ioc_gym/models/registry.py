"""Which model stands behind an environment."""

from __future__ import annotations

import contextlib
import dataclasses
import importlib
import re
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec

from ioc_gym.errors import InputError, optional_import
from ioc_gym.models.black_box import black_box_of
from ioc_gym.models.envs.effects import check_spaces, opaque_part, view_of
from ioc_gym.models.envs.endings import Inward, inward, with_wrappers_endings
from ioc_gym.models.envs.layers import base_env, base_envs, space_of, time_limit
from ioc_gym.models.finite import finite_model
from ioc_gym.models.inference import copied, inferred, unverified
from ioc_gym.models.robots.engines import quiet
from ioc_gym.models.robots.gymnasium_robot import is_robot
from ioc_gym.models.tabular_env import has_table
from ioc_gym.problem.cost import Cost, Weights, checked_discount
from ioc_gym.problem.env import ModelEnv, origin_of
from ioc_gym.problem.features import Definitions
from ioc_gym.problem.model import Model, Names, altered, probe_points, renamed, viewed
from ioc_gym.problem.spaces import bounds_of
from ioc_gym.problem.traits import Traits, identifiers

GENERIC_DISCOUNT = 0.99  # what RL agents are nearly always trained with
_ROBOTICS = ("Fetch", "PointMaze", "AntMaze", "HandReach", "HandManipulate", "AdroitHand")
_HARMLESS = ("gymnasium.envs.box2d.", "gymnasium.envs.toy_text.", "seals.diagnostics.")
# By the modules of the environments; ours register their models when they are first imported.
_SHIPPED = {
    "gymnasium.envs.classic_control": "ioc_gym_envs.classic_control",
    "seals.classic_control": "ioc_gym_envs.seals_cart_pole",
}


@dataclasses.dataclass(frozen=True)
class Description:
    """What a learner may know of an environment.

    `whole` is the environment with its wrappers, if one of those may have a say in the endings.
    """

    model: Model
    features: Definitions | str | None = None
    discount: float | None = None
    whole: Inward | None = None

    def as_wrapped(self) -> Model:
        """The model with the wrappers' endings. Copies have those already, and a table its own."""
        if self.whole is None or not self.model.starts_anywhere or self.model.traits.finite:
            return self.model
        return with_wrappers_endings(self.model, self.whole)

    def renamed(self, states: Names, actions: Names) -> Description:
        """With other names for the coordinates, also in the expressions of its features."""
        model, system = self.model, self.model.traits.finite
        if system and states and 1 < len(states) == len(system.coordinates):  # They name those.
            columns = dict(zip(identifiers(states), system.coordinates.values(), strict=True))
            system = dataclasses.replace(system, coordinates=columns)
            model, states = altered(model, traits=Traits(finite=system)), None
        model, features = renamed(model, states, actions), self.features
        if model is not self.model and isinstance(features, Mapping):
            new = dict(zip(self.model.names, model.names, strict=True))
            reword = partial(re.sub, r"\b\w+", lambda word: new.get(word[0], word[0]))
            features = {k: reword(f) if isinstance(f, str) else f for k, f in features.items()}
        return dataclasses.replace(self, model=model, features=features)


class _Entry(NamedTuple):
    """The arguments of `register_model`."""

    model: Model | Callable[[Any], Model]
    features: Definitions | str | None
    discount: float | None
    weights: Weights | None


_ENTRIES: dict[str | type, _Entry] = {}


def register_model(
    env: str | type,
    model: Model | Callable[[Any], Model],
    *,
    features: Definitions | str | None = None,
    discount: float | None = None,
    weights: Weights | None = None,
) -> None:
    """Supply the model of someone else's environment, given by its id or its class.

    `model` is a `Model`, or a function that builds one from the unwrapped instance and so can read
    its parameters. `features` and `discount` become the learner's defaults. `weights` state the
    environment's own cost, for `demonstrate` and the benchmark; no learner reads them.
    """
    if not isinstance(env, str | type):
        raise TypeError(f"env={env!r} is neither an id nor a class. Pass env.spec.id.")
    if not isinstance(model, Model) and not callable(model):
        raise TypeError(f"model={model!r} is not usable. Pass a Model or a function env -> Model.")
    discount = None if discount is None else checked_discount(discount)
    adopt({env: _Entry(model, features, discount, weights)})


def model_of(env: Any) -> Model:
    """The model behind an id, an Env, a wrapper or a VecEnv, with that instance's parameters."""
    return describe(env).model


def copies_of(env: Any) -> Model:
    """The environment as a model that only goes forward, whether or not it has a faster one."""
    env = make(env)
    model = black_box_of(opaque_part(env) or inward(env) or base_env(env), time_limit(env), {})
    return viewed(model, view_of(env, model))


def as_model(env_or_model: Any) -> Model:
    return env_or_model if isinstance(env_or_model, Model) else model_of(env_or_model)


def make(env: Any, **keywords: Any) -> Any:
    """The environment itself, or a new one if it is given by id."""
    if not isinstance(env, str):
        return env
    import_family(env)
    spec = gym.registry.get(env.rpartition(":")[2])
    simulated = spec is not None and "mujoco" in str(spec.entry_point)
    try:
        with quiet() if simulated else contextlib.nullcontext():
            return gym.make(env, **keywords)
    except (gym.error.Error, ImportError) as error:
        raise InputError(f"Cannot make the environment {env!r}: {error} Check its id.") from error


def import_family(name: str) -> None:
    """shimmy and gymnasium-robotics register their tasks when they are imported."""
    if name.startswith(_ROBOTICS) and name not in gym.registry:
        with contextlib.suppress(ImportError):
            importlib.import_module("gymnasium_robotics")
    if name.startswith("dm_control/"):
        for package in ("dm_control", "shimmy"):
            optional_import(package, "dm_control", "A dm_control environment")


def describe(env: Any, model: Model | None = None) -> Description:
    """The model and defaults of an environment; a given `model` takes the place of its own."""
    env = make(env)
    base, *others = base_envs(env)
    whole = None
    if model is None and (wrapped := opaque_part(env)) is not None:
        reason = f"its wrapper {type(wrapped).__name__} cannot be undone"
        known = Description(copied(wrapped, time_limit(env), reason, {}), "auto", GENERIC_DISCOUNT)
    else:
        bounds_of(base.action_space, f"The action space of {_name(base)}")
        whole = None if model else inward(env)
        known = _written(base, model) or _inferred(whole or base, time_limit(env))
    view = view_of(env, known.model)
    own, seen = known.model, space_of(env, "observation")
    if (system := own.traits.finite) and seen == own.state_space != own.observation_space:
        # A wrapper observes the state's index, and not its row of the matrix.
        maps = {"to_state": system.from_indices, "to_observation": system.indices}
        own = altered(finite_model(system, observation_space=seen, **maps), origin=own.origin)
    if view:
        check_spaces(env, view, own)
    if model is None and not all(_alike(own, other) for other in others):
        warnings.warn(
            f"The copies of {_name(base)} differ in their dynamics, and the model is that of the "
            "first. Pass model= to choose another.",
            stacklevel=3,
        )
    return dataclasses.replace(known, model=viewed(own, view), whole=whole)


def _written(base: gym.Env[Any, Any], model: Model | None = None) -> Description | None:
    """With the given `model`, the environment's own or a registered one. None without any."""
    if isinstance(base, ModelEnv):
        return Description(model or base.model, base.features, base.discount)
    if (entry := _entry(base.spec, type(base))) is None:
        return None if model is None else Description(model)
    if model is None:
        model = entry.model if isinstance(entry.model, Model) else entry.model(base)
        if not isinstance(model, Model):
            raise TypeError(f"The function registered for {_name(base)} must return a Model.")
        model = altered(model, origin=origin_of(base.spec))  # One Model may serve several ids.
    return Description(model, entry.features, entry.discount)


def _inferred(env: gym.Env[Any, Any], limit: int | None) -> Description:
    """A published table has defaults of its own, and any other model gets the generic ones."""
    base = env.unwrapped
    model = altered(inferred(env, limit, {}), origin=origin_of(base.spec))
    return Description(model) if has_table(base) else Description(model, "auto", GENERIC_DISCOUNT)


def _alike(one: Model, env: gym.Env[Any, Any]) -> bool:
    """Whether another copy of the environment has these dynamics, as far as steps can show."""
    if not one.starts_anywhere:
        return True
    known, (x, a) = _written(env), probe_points(one)
    other = known.model if known else unverified(env)
    if other is None or other.names != one.names:
        return False
    return np.allclose(one.step(x, a), other.step(x, a), equal_nan=True)


def on_table_of(env: Any, cost: Cost) -> Cost:
    """A finite system's cost with this environment's own table, in which other states may end."""
    own = cost.model.traits.finite and unverified(base_env(env))
    if not (own and own.traits.finite and cost.model.traits.finite):
        return cost
    same = np.array_equal(own.traits.finite.terminal, cost.model.traits.finite.terminal)
    return cost if same else cost.with_model(model_of(env))


def true_cost(env: Any) -> Cost:
    """The environment's own cost, for experts and for scoring."""
    env = make(env)
    known, base = describe(env), base_env(env)
    if isinstance(base, ModelEnv):
        return base.cost.with_model(known.model)
    entry = _entry(base.spec, type(base))
    features, weights = entry and entry.features, entry.weights if entry else None
    if not isinstance(features, Mapping) or known.discount is None or weights is None:
        raise InputError(
            f"The cost of {_name(base)} is unknown, so it has no expert. Give register_model its "
            "features, discount and weights."
        )
    return Cost(known.model, features, weights, known.discount)


def has_model(spec: EnvSpec, kind: type) -> bool:
    """Whether it is of a family that we know, which building can do no harm."""
    family = is_robot(kind) or kind.__module__.startswith(_HARMLESS)
    family = family or (spec.namespace == "dm_control" and "compatibility" not in spec.name)
    return family or issubclass(kind, ModelEnv) or _entry(spec, kind) is not None


def registrations() -> dict[str | type, Any]:
    """What `register_model` has been told, for `adopt` in another process."""
    return dict(_ENTRIES)


def adopt(entries: Mapping[str | type, Any]) -> None:
    """Add these `registrations` to ours."""
    for env, entry in entries.items():
        if isinstance(env, type):
            _import_shipped(env)  # Or it would replace this entry later.
        _ENTRIES[env] = entry


def _entry(spec: EnvSpec | None, env: type) -> _Entry | None:
    """What is registered for this id, or else for the nearest class that has this step."""
    if spec is not None and spec.id in _ENTRIES:
        return _ENTRIES[spec.id]
    for kind in env.__mro__:
        _import_shipped(kind)
        if kind in _ENTRIES:
            return _ENTRIES[kind]
        if "step" in vars(kind):  # Its parents' dynamics are not its own.
            break
    return None


def _import_shipped(kind: type) -> None:
    for theirs, ours in _SHIPPED.items():
        if kind.__module__.startswith(theirs):
            importlib.import_module(ours)


def _name(base: gym.Env[Any, Any]) -> str:
    return type(base).__name__ if base.spec is None else base.spec.id
