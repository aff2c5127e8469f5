"""Shifts for environments that are no MuJoCo robots, offered by what each has."""

from __future__ import annotations

import numbers
from typing import Any

import gymnasium as gym
import numpy as np

from ioc_gym.benchmarks.physics import ROBOT_SHIFTS
from ioc_gym.benchmarks.tasks import Condition, Shift
from ioc_gym.benchmarks.truth import has_goals
from ioc_gym.problem.spaces import is_discrete

# The attributes in which Gymnasium's classic and Box2D environments keep these.
ATTRIBUTES = {
    "gravity": ("gravity",),
    "masses": (
        "masscart",
        "masspole",
        "total_mass",
        "polemass_length",
        "LINK_MASS_1",
        "LINK_MASS_2",
    ),
}
STICKY = Shift("chance that the last action is repeated", 0, (0.25,))
WEAK = Shift("the actions' size, times", 1, (0.7,))
WIND = Shift("the wind's power", 0, (10,))
FAR = Shift("the farthest goal of so many", 1, (8,))


def shifts_for(env: gym.Env[Any, Any]) -> dict[str, Shift]:
    shifts = {
        f"{name}_{knowledge}": ROBOT_SHIFTS[f"{name}_{knowledge}"]
        for name in ATTRIBUTES
        for knowledge in ("told", "untold")
        if _held(env.unwrapped, name)
    }
    shifts |= (
        {"sticky_actions": STICKY} if is_discrete(env.action_space) else {"weak_actions": WEAK}
    )
    shifts |= {"wind": WIND} if hasattr(env.unwrapped, "enable_wind") else {}
    return shifts | ({"far_goals": FAR} if has_goals(env) else {})


def disturbed(env: gym.Env[Any, Any], condition: Condition) -> gym.Env[Any, Any]:
    base, severity = env.unwrapped, condition.severity
    match condition.change:
        case "sticky_actions":
            return Sticky(env, severity)
        case "weak_actions":
            return Weak(env, severity)
        case "far_goals":
            return FarGoals(env, int(severity))
        case "wind":
            vars(base).update(enable_wind=True, wind_power=severity)
    for name in _held(base, condition.change):
        setattr(base, name, severity * getattr(base, name))
    return env


def _held(env: Any, change: str) -> list[str]:
    names = ATTRIBUTES.get(change, ())
    return [name for name in names if isinstance(getattr(env, name, None), numbers.Real)]


class Sticky(gym.Wrapper[Any, Any, Any, Any]):
    def __init__(self, env: gym.Env[Any, Any], chance: float) -> None:
        super().__init__(env)
        self._chance, self._last = chance, None

    def reset(self, **keywords: Any) -> Any:
        self._last = None
        return self.env.reset(**keywords)

    def step(self, action: Any) -> Any:
        if self._last is None or self.np_random.random() >= self._chance:
            self._last = action
        return self.env.step(self._last)


class Weak(gym.ActionWrapper[Any, Any, Any]):
    def __init__(self, env: gym.Env[Any, Any], factor: float) -> None:
        super().__init__(env)
        self._factor = factor

    def action(self, action: Any) -> Any:
        space: Any = self.action_space
        return np.clip(self._factor * action, space.low, space.high)


class FarGoals(gym.Wrapper[Any, Any, Any, Any]):
    """Of several resets, takes the one that starts farthest from its goal."""

    def __init__(self, env: gym.Env[Any, Any], count: int) -> None:
        super().__init__(env)
        self._count = count

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        def distance(seed: int) -> float:
            seen = self.env.reset(seed=seed, options=options)[0]
            return float(np.linalg.norm(seen["achieved_goal"] - seen["desired_goal"]))

        rng = self.np_random if seed is None else np.random.default_rng(seed)
        seeds = rng.integers(2**31, size=self._count).tolist()
        return self.env.reset(seed=max(seeds, key=distance), options=options)
