"""Ways to change a MuJoCo robot, none of which knows any one environment."""

from __future__ import annotations

from typing import Any

import gymnasium as gym
import numpy as np

from ioc_gym.benchmarks.tasks import Condition, Shift
from ioc_gym.models.robots.tuning import scale

_CHANGES = {
    "masses": Shift("masses, times", 1, (1.3,)),
    "gravity": Shift("gravity, times", 1, (0.5,)),
    "friction": Shift("friction, times", 1, (0.5,)),
    "weak_motors": Shift("the motors' strength, times", 1, (0.7,)),
    "dead_motor": Shift("dead motors", 0, (1,)),
}
ROBOT_SHIFTS = {
    f"{name}_{knowledge}": shift
    for name, shift in _CHANGES.items()
    for knowledge in ("told", "untold")
} | {"pushes": Shift("a push a second, in m/s", 0, (0.5,))}


def changed(env: gym.Env[Any, Any], condition: Condition) -> gym.Env[Any, Any]:
    """The same environment, altered in place."""
    base: Any = env.unwrapped
    robot, severity = base.model, condition.severity
    match change := condition.change:
        case "masses" | "gravity" | "friction":
            scale(robot, **{change: severity})
        case "weak_motors":
            scale(robot, motors=severity)
        case "dead_motor":
            robot.actuator_gear[-int(severity) :] = 0
        case "pushes":
            return Pushed(env, severity)
    return env


class Pushed(gym.Wrapper[Any, Any, Any, Any]):
    """About once a second, a level blow to the first body changes the robot's speed by `size`."""

    def __init__(self, env: gym.Env[Any, Any], size: float) -> None:
        super().__init__(env)
        self._size = size

    def step(self, action: Any) -> Any:
        base: Any = self.unwrapped
        chance, turn = self.np_random.uniform(size=2)
        force = (chance < base.dt) * self._size * base.model.body_subtreemass[1] / base.dt
        base.data.xfrc_applied[1, :2] = force * np.cos(2 * np.pi * (turn - np.array([0, 0.25])))
        return self.env.step(action)
