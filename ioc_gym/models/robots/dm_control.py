"""A dm_control task, as shimmy wraps it, as a source of a model."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from typing import Any

from ioc_gym._runtime import Array
from ioc_gym.models.robots.probe import Rig, guess_by
from ioc_gym.models.verification import Guess


def suits(env: Any) -> bool:
    module = sys.modules.get("shimmy.dm_control_compatibility")
    return module is not None and isinstance(env, module.DmControlCompatibilityV0)


def _physics(env: Any) -> tuple[Any, Any]:
    return env.physics.model.ptr, env.physics.data.ptr


def _report(env: Any, action: Array) -> tuple[Any, bool]:
    return env.task.get_observation(env.physics), env.task.get_termination(env.physics) is not None


def guess(env: Any, keywords: Mapping[str, Any]) -> Guess:
    """Its bodies' positions are those after a step, where a marker's are from within it."""
    return guess_by(Rig(_physics, _report, markers=False), env, keywords)
