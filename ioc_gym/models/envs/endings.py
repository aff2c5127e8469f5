"""When episodes end is for the outermost wrapper to say, also where its view can be undone."""

from __future__ import annotations

import collections
import contextlib
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.errors import ModelWarning
from ioc_gym.models.envs.copying import fresh
from ioc_gym.models.envs.effects import has_own_step, unwatched, view_of
from ioc_gym.models.envs.layers import first_copy, layers
from ioc_gym.models.envs.parcel import Keeper
from ioc_gym.models.envs.probe import undisturbing
from ioc_gym.models.envs.walk import recorded
from ioc_gym.problem.model import Model, ending_where
from ioc_gym.problem.spaces import as_members, as_row, as_typed, bounds_of
from ioc_gym.problem.states import states_of
from ioc_gym.problem.views import Chain, Renumbered

STEPS, PROBES = 1000, 1000  # real ones, and states that the wrappers are only shown


class Inward(gym.Wrapper[Any, Any, Any, Any]):
    """A wrapped environment in the innermost one's spaces, with the wrappers' endings.

    Attributes:
        script: an observation and an ending, which the wrappers are told in place of a real step.
        seen, ended, age: what the innermost one last told them, and its episode's steps by then.
    """

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        super().__init__(env)
        view, base = view_of(env), env.unwrapped
        self._observing, self._acting = (
            Chain(effect for effect in chain if not isinstance(effect, Renumbered))
            for chain in (view.observations, view.actions)
        )
        self.observation_space, self.action_space = base.observation_space, base.action_space
        self._bounds = bounds_of(env.action_space, "The action space")
        self.script: tuple[Any, bool] | None = None
        self.seen, self.ended, self.age = None, False, 0

    def reset(self, **keywords: Any) -> tuple[Any, dict[str, Any]]:
        with self._listening():
            seen, info = self.env.reset(**keywords)
        # A wrapper that chooses the start changes the state after the innermost one's reset.
        return self.seen if self._observing else seen, info

    def step(self, action: Any) -> Any:
        row = self._acting.outward(as_row(action)[None]).ravel()
        outer = as_members(self.env.action_space, row.clip(*self._bounds))  # Scaling rounds.
        with self._listening():
            _, *rest = self.env.step(outer)
        return self.seen, *rest

    @contextlib.contextmanager
    def _listening(self) -> Iterator[None]:
        """Intercept the innermost `reset` and `step`.

        That is done in place, since one more layer would hide the attributes that wrappers use.
        """
        base = self.unwrapped
        hooks: dict[str, Any] = {"reset": self._inner_reset, "step": self._inner_step}
        own = {name: vars(base)[name] for name in hooks.keys() & vars(base)}
        for name, hook in hooks.items():
            vars(base)[name] = partial(hook, getattr(base, name))
        try:
            yield
        finally:
            for name in hooks:
                delattr(base, name)
            vars(base).update(own)

    def _inner_reset(self, real: Callable[..., Any], **keywords: Any) -> Any:
        self.seen, info = (self.script[0], {}) if self.script else real(**keywords)
        self.age = 0
        return self.seen, info

    def _inner_step(self, real: Callable[..., Any], action: Any) -> Any:
        if self.script is None:
            result = real(action)
        else:
            result = self.script[0], 0.0, self.script[1], False, collections.defaultdict(float)
        self.seen, self.ended, self.age = result[0], bool(result[2]), self.age + 1
        return result


def inward(env: Any) -> Inward | None:
    """A copy of the first environment as an `Inward`, if a wrapper may have a say in its endings.

    None has if all are a library's, or if they absorb an ending as seals' do.
    """
    *wrappers, _ = layers(env := first_copy(env))
    if not any(map(has_own_step, wrappers)):
        return None
    # A wrapper whose copy does not run is taken on trust, of which `view_of` warns.
    with undisturbing(), contextlib.suppress(Exception):
        trial = fresh(own := Inward(unwatched(env)))
        trial.reset(seed=0)
        trial.step(_idle(trial.action_space))
        return None if _absorbs(trial) else own
    return None


def _absorbs(env: Inward) -> bool:
    """Whether it hides an ending, and then goes on without the episode that has ended."""
    try:
        env.script = env.reset(seed=0)[0], True
        flags = [env.step(_idle(env.action_space))[2:4] for _ in range(2)]
    except Exception:  # It wants more of a step than a script has.
        return False
    return not np.any(flags) and env.age < len(flags)


def with_wrappers_endings(model: Model, env: Inward) -> Model:
    """A model that can start anywhere, with the wrappers' endings as a function of the state.

    If no such function explains some real steps, the model stays as it is, with a warning.
    """
    rng = np.random.default_rng(0)
    with undisturbing():
        taken, _, within = recorded(fresh(env), STEPS, rng, watch=lambda own: own.ended)
        endings = WrapperEndings(model, env, lenient=bool(np.any(within > taken.ended)))
        try:
            met = list(map(model.to_state, taken.following))
            states = np.array(met + [states_of(model).draw(rng) for _ in range(PROBES)])
            said = endings(states)
            steady = np.array_equal(said, endings(states[::-1])[::-1])
            overrules = not np.array_equal(said, model.is_terminal(states))
        except Exception:  # The wrappers, or the model, cannot do with an observation alone.
            said, steady, overrules = within, True, False
    wrong_ages = set(taken.age[said[: len(within)] != taken.ended])
    if not steady or len(wrong_ages) > 1:  # At one age, it is a time limit.
        warnings.warn(
            f"A wrapper of {type(env.unwrapped).__name__} ends episodes by more than an "
            "observation shows, and the model knows only the endings within. Pass model= with a "
            "terminal= of its own.",
            ModelWarning,
            stacklevel=5,
        )
        return model
    return ending_where(model, endings) if overrules else model


class WrapperEndings(Keeper):
    """Whether the wrappers end an episode that comes to a state, as its first step.

    They overrule the model's own endings only if they are `lenient`: were seen to in a real step.
    """

    def __init__(self, model: Model, env: Inward, lenient: bool) -> None:
        self._model, self.env, self._lenient = model, fresh(env), lenient

    def __call__(self, x: Array) -> Array:
        env, model, states = self.env, self._model, x.reshape(-1, x.shape[-1])
        action, said = _idle(env.action_space), []
        for state, ended in zip(states, model.is_terminal(states), strict=True):
            env.script = as_typed(env.observation_space, model.to_observation(state)), ended
            env.reset()
            said.append(bool(env.step(action)[2] or (ended and not self._lenient)))
        return np.reshape(said, x.shape[:-1])


def _idle(space: Any) -> Any:
    return as_members(space, np.clip(0, *bounds_of(space, "The action space")))
