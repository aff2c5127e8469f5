"""In whose terms a reward function is being asked.

imitation never shows a reward function its environment, and passes it normalised observations
from one place and scaled actions from another. So the call stack is searched for who is asking.
"""

from __future__ import annotations

import inspect
import warnings
import weakref
from typing import Any

import numpy as np
from stable_baselines3.common.buffers import ReplayBuffer
from stable_baselines3.common.vec_env import VecEnvWrapper, VecNormalize

from ioc_gym._runtime import Array
from ioc_gym.data.layouts.objects import from_unit_range
from ioc_gym.data.records.observations import leaves
from ioc_gym.models.envs.effects import check_spaces, view_of
from ioc_gym.problem.model import Model
from ioc_gym.problem.views import Chain, Normalised, View


class Callers:
    """Translates transitions for a reward function, by the wrappers beneath whoever asks."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._views: weakref.WeakKeyDictionary[Any, View] = weakref.WeakKeyDictionary()

    def __reduce__(self) -> tuple[type, tuple[Model]]:
        return Callers, (self._model,)

    def inward(self, observations: Any, actions: Array, following: Any) -> tuple[Any, Array, Any]:
        """A transition in the model's terms. An unknown caller has those of the learner's venv."""
        scope, view = _asking(), self._model.view
        before = after = view.observations
        if isinstance(caller := scope.get("self"), VecEnvWrapper):
            view = self._view_beneath(caller)
            before, after = view.observations.a_step_ago(), view.observations
        elif isinstance(caller, ReplayBuffer):
            actions = from_unit_range(actions, caller.action_space)
            given = (*scope.get("args", ()), *scope.get("kwargs", {}).values())
            normalisers = [Normalised.of(each) for each in given if isinstance(each, VecNormalize)]
            before = after = Chain((*view.observations.fixed, *normalisers))
        _warn_if_clipped(before, observations)
        return before.inward(observations), view.actions.inward(actions), after.inward(following)

    def _view_beneath(self, wrapper: VecEnvWrapper) -> View:
        if wrapper not in self._views:
            check_spaces(wrapper.venv, view := view_of(wrapper.venv, self._model), self._model)
            self._views[wrapper] = view
        return self._views[wrapper]


def _asking() -> dict[str, Any]:
    """The variables of the nearest wrapper's step or buffer's sampling that led here."""
    frame = inspect.currentframe()
    while frame is not None and frame.f_code.co_name not in ("step_wait", "sample"):
        frame = frame.f_back
    return {} if frame is None else frame.f_locals


def _warn_if_clipped(chain: Chain, observations: Any) -> None:
    last = chain[-1] if chain else None
    if isinstance(last, Normalised) and any(
        np.any(np.abs(leaf) == last.normaliser.clip_obs) for leaf in leaves(observations)
    ):
        warnings.warn(
            "VecNormalize has clipped an observation, so its reward is inexact. Raise clip_obs, or "
            "put VecNormalize outside the reward's wrapper.",
            stacklevel=2,
        )
