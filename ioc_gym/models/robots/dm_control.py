"""A dm_control task, as shimmy wraps it, as a source of a model."""

from __future__ import annotations

import sys
from typing import Any

from ioc_gym.models.robots.probe import RobotProbe


def is_task(env: Any) -> bool:
    module = sys.modules.get("shimmy.dm_control_compatibility")
    return module is not None and isinstance(env, module.DmControlCompatibilityV0)


class TaskProbe(RobotProbe):
    has_markers = False  # Its bodies' positions are from after a step, and a marker's from within.

    def physics(self, env: Any) -> tuple[Any, Any]:
        return env.physics.model.ptr, env.physics.data.ptr

    def report(self) -> tuple[Any, bool]:
        task, physics = self.env.task, self.env.physics
        return task.get_observation(physics), task.get_termination(physics) is not None
