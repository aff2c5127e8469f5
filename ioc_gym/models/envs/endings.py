"""When episodes end is for the outermost wrapper to say, also where its view can be undone."""

from __future__ import annotations

import collections
import contextlib
import warnings
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.errors import InputError, ModelWarning
from ioc_gym.models.envs.effects import has_own_step, unwatched, view_of
from ioc_gym.models.envs.layers import first_copy, inner, layers
from ioc_gym.models.envs.probe import undisturbing
from ioc_gym.models.envs.remote import Keeper
from ioc_gym.models.envs.twin import fresh, rewrapped
from ioc_gym.models.envs.walk import Stride, walk
from ioc_gym.problem.model import Model
from ioc_gym.problem.spaces import as_members, as_row, as_typed, bounds_of
from ioc_gym.problem.states import states_of
from ioc_gym.problem.views import Chain, Renumbered

STEPS, PROBES = 1000, 2000  # real ones, and states that the wrappers are only shown


class Tap(gym.Wrapper[Any, Any, Any, Any]):
    """Lies beneath the wrappers, and notes what the environment tells them.

    Given a `script` of an observation and an ending, it tells them that instead.
    """

    script: tuple[Any, bool] | None = None
    age, ended = 0, False

    def reset(self, **keywords: Any) -> tuple[Any, dict[str, Any]]:
        self.seen, info = (self.script[0], {}) if self.script else self.env.reset(**keywords)
        self.age = 0
        return self.seen, info

    def step(self, action: Any) -> Any:
        if self.script is None:
            result: Any = self.env.step(action)
        else:
            result = self.script[0], 0.0, self.script[1], False, collections.defaultdict(float)
        self.seen, self.ended, self.age = result[0], bool(result[2]), self.age + 1
        return result


class Inward(gym.Wrapper[Any, Any, Any, Any]):
    """A wrapped environment in the innermost one's spaces, with the wrappers' endings."""

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        super().__init__(_tapped(env))
        view, base = view_of(env), env.unwrapped
        self._observing, self._acting = (
            Chain(effect for effect in chain if not isinstance(effect, Renumbered))
            for chain in (view.observations, view.actions)
        )
        self.observation_space, self.action_space = base.observation_space, base.action_space

    @property
    def tap(self) -> Tap:
        return next(layer for layer in layers(self) if isinstance(layer, Tap))

    def reset(self, **keywords: Any) -> tuple[Any, dict[str, Any]]:
        seen, info = self.env.reset(**keywords)
        # A wrapper that chooses the start changes the state after the tap has seen it.
        return self.tap.seen if self._observing else seen, info

    def step(self, action: Any) -> Any:
        row = self._acting.outward(as_row(action)[None]).ravel()
        _, *rest = self.env.step(as_members(self.env.action_space, row))
        return self.tap.seen, *rest


def inward(env: Any) -> Inward | None:
    """None if no wrapper has a say: all are a library's, or they absorb an ending as seals' do."""
    *wrappers, _ = layers(env := first_copy(env))
    if any(map(has_own_step, wrappers)):
        # An environment that has a written model need not be one that can be copied.
        with undisturbing(), contextlib.suppress(InputError):
            return None if _absorbs(fresh(own := Inward(unwatched(env)))) else own
    return None


def _absorbs(env: Inward) -> bool:
    """Whether it hides an ending, and then goes on without the episode that has ended."""
    try:
        env.tap.script = env.reset(seed=0)[0], True
        flags = [env.step(_idle(env.action_space))[2:4] for _ in range(2)]
    except Exception:  # It wants more of a step than a script has.
        return False
    return not np.any(flags) and env.tap.age < len(flags)


def with_wrappers_endings(model: Model, env: Inward) -> Model:
    """For a model that can start anywhere, which needs them as a function of the state."""
    word = Word(model, env)
    with undisturbing():
        taken = list(walk(fresh(env), STEPS, np.random.default_rng(0), lambda own: own.tap.ended))
        strides, _, within = zip(*taken, strict=True)
        try:
            said, overrules = word.on(strides)
        except Exception:  # The wrappers, or the model, cannot do with an observation alone.
            said, overrules = np.array(within), False
    unexplained = [each for each, ends in zip(strides, said, strict=True) if each.ended != ends]
    if len({each.age for each in unexplained}) > 1:  # At a single age, it is a time limit.
        warnings.warn(
            f"A wrapper of {type(env.unwrapped).__name__} ends episodes by more than an "
            "observation shows, and the model knows only the endings within. Pass model= with a "
            "terminal= of its own.",
            ModelWarning,
            stacklevel=5,
        )
        return model
    return states_of(model).ending_where(word) if overrules else model


class Word(Keeper):
    """Whether the wrappers end an episode that comes to a state, as its first step."""

    def __init__(self, model: Model, env: Inward) -> None:
        self._model, self.env = model, fresh(env)

    def __call__(self, x: Array) -> Array:
        env, model, states = self.env, self._model, x.reshape(-1, x.shape[-1])
        tap, action, said = env.tap, _idle(env.action_space), []
        for state, ended in zip(states, model.is_terminal(states), strict=True):
            tap.script = as_typed(env.observation_space, model.to_observation(state)), ended
            env.reset()
            said.append(bool(env.step(action)[2]))
        return np.reshape(said, x.shape[:-1])

    def on(self, strides: Sequence[Stride]) -> tuple[Array, bool]:
        """Its word on these steps, and whether that is ever not the model's, there or elsewhere."""
        model, rng = self._model, np.random.default_rng(0)
        met = [model.to_state(each.following) for each in strides]
        states = np.array(met + [states_of(model).draw(rng) for _ in range(PROBES)])
        said = self(states)
        return said[: len(met)], bool(np.any(said != model.is_terminal(states)))


def _tapped(env: Any) -> Any:
    return Tap(env) if inner(env) is None else rewrapped(env, _tapped(env.env))


def _idle(space: Any) -> Any:
    return as_members(space, np.clip(0, *bounds_of(space, "The action space")))
