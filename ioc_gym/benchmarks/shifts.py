"""The shifts under which methods are tested, and how they change an environment."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from ioc_gym.benchmarks.truth import has_goals
from ioc_gym.models.robots.gymnasium_robot import is_robot
from ioc_gym.models.robots.tuning import scale
from ioc_gym.problem.spaces import is_discrete


class Shift(NamedTuple):
    axis: str
    none: float  # the severity at which nothing is shifted
    severities: tuple[float, ...]
    can_be_told: bool = False  # Then it is tested both told and untold.


class Condition(NamedTuple):
    shift: str = "none"
    severity: float = 0.0

    def __str__(self) -> str:
        if self.shift == "none":
            return "no shift"
        words = self.shift.replace("_", " ")
        return words if self.change in EVERYDAY_SHIFTS else f"{words} {self.severity:g}"

    @property
    def change(self) -> str:
        """The shift, whether or not a method is told of it."""
        return self.shift.removesuffix("_told").removesuffix("_untold")

    @property
    def factor(self) -> float:
        """The factor on the physical parameters, for a `Task`."""
        return self.severity if self.change in ("parameters", *EVERYDAY_SHIFTS) else 1.0

    @property
    def is_told(self) -> bool:
        return self.shift.endswith("_told")

    @property
    def as_told(self) -> Condition:
        return self._replace(shift=self.shift.replace("_untold", "_told"))

    @property
    def needs_a_fit(self) -> bool:
        """Whether it changes what a method learns from."""
        return self.shift in ("noisy_demonstrations", "few_demonstrations", "episodes")


NO_SHIFT = Condition()
WEAKENED, HEAVIER = 0.7, 1.3  # times an actuator's strength, and times a mass
# Those of the small systems, which their scenario makes.
SIMULATED_SHIFTS = {
    "starts": Shift("spread of the starts, times", 1, (1.5, 2, 3)),
    "parameters": Shift("parameters, times", 1, (HEAVIER, 1.8), can_be_told=True),
    "process_noise": Shift("added noise, in spreads of the state", 0, (0.05, 0.15)),
    "noisy_demonstrations": Shift("action noise, in spreads", 0, (0.2, 0.6)),
    "few_demonstrations": Shift("share of the episodes", 1, (0.25, 0.0625)),
}
# An everyday system has one changed plant, so the severity is only its number.
EVERYDAY_SHIFTS = {
    "changed_plant": Shift("the plant: 2 is the changed one", 1, (2,), can_be_told=True)
}
# Those that `shifted` makes: in a MuJoCo robot, and in others, which may take the first two too.
ROBOT_SHIFTS = {
    "masses": Shift("masses, times", 1, (HEAVIER,), can_be_told=True),
    "gravity": Shift("gravity, times", 1, (0.5,), can_be_told=True),
    "friction": Shift("friction, times", 1, (0.5,), can_be_told=True),
    "weak_motors": Shift("the motors' strength, times", 1, (WEAKENED,), can_be_told=True),
    "dead_motor": Shift("dead motors", 0, (1,), can_be_told=True),
    "pushes": Shift("a push a second, in m/s", 0, (0.5,)),
}
OTHER_SHIFTS = {
    "sticky_actions": Shift("chance that the last action is repeated", 0, (0.25,)),
    "weak_actions": Shift("the actions' size, times", 1, (WEAKENED,)),
    "wind": Shift("the wind's power", 0, (10,)),
    "far_goals": Shift("the farthest goal of so many", 1, (8,)),
}
# The attributes in which Gymnasium's classic and Box2D environments keep these.
CART_POLE_MASSES = "masscart", "masspole", "total_mass", "polemass_length"
ATTRIBUTES = {"gravity": ("gravity",), "masses": (*CART_POLE_MASSES, "LINK_MASS_1", "LINK_MASS_2")}


def conditions_of(shifts: Mapping[str, Shift]) -> list[Condition]:
    return [
        Condition(name + knowledge, severity)
        for name, shift in shifts.items()
        for knowledge in (("_told", "_untold") if shift.can_be_told else ("",))
        for severity in shift.severities
    ]


def shifts_for(env: gym.Env[Any, Any]) -> dict[str, Shift]:
    """The shifts that `shifted` can make in this environment."""
    if is_robot(type(base := env.unwrapped)):
        return dict(ROBOT_SHIFTS)
    names = [name for name in ATTRIBUTES if _attributes(base, name)]
    names += ["sticky_actions" if is_discrete(env.action_space) else "weak_actions"]
    names += ["wind"] * hasattr(base, "enable_wind") + ["far_goals"] * has_goals(env)
    return {name: (ROBOT_SHIFTS | OTHER_SHIFTS)[name] for name in names}


def shifted(env: gym.Env[Any, Any], condition: Condition) -> gym.Env[Any, Any]:
    """The same environment, wrapped or altered in place."""
    base: Any = env.unwrapped
    change, severity = condition.change, condition.severity
    match change:
        case "masses" | "gravity" | "friction" | "weak_motors" if is_robot(type(base)):
            scale(base.model, **{change.removeprefix("weak_"): severity})
        case "masses" | "gravity":
            for name in _attributes(base, change):
                setattr(base, name, severity * getattr(base, name))
        case "dead_motor":
            base.model.actuator_gear[-int(severity) :] = 0
        case "wind":
            base.enable_wind, base.wind_power = True, severity
    return WRAPPERS[change](env, severity) if change in WRAPPERS else env


def _attributes(env: Any, change: str) -> list[str]:
    return [n for n in ATTRIBUTES[change] if isinstance(getattr(env, n, None), numbers.Real)]


class Disturbed(gym.Wrapper[Any, Any, Any, Any]):
    def __init__(self, env: gym.Env[Any, Any], severity: float) -> None:
        super().__init__(env)
        self._severity = severity


class Pushed(Disturbed):
    """About once a second, a level blow to the first body changes the robot's speed."""

    def step(self, action: Any) -> Any:
        base: Any = self.unwrapped
        chance, angle = self.np_random.uniform(0, (1, 2 * np.pi))
        force = (chance < base.dt) * self._severity * base.model.body_subtreemass[1] / base.dt
        base.data.xfrc_applied[1, :2] = force * np.cos(angle), force * np.sin(angle)
        return self.env.step(action)


class Sticky(Disturbed):
    def reset(self, **keywords: Any) -> Any:
        self._last = None
        return self.env.reset(**keywords)

    def step(self, action: Any) -> Any:
        if self._last is None or self.np_random.random() >= self._severity:
            self._last = action
        return self.env.step(self._last)


class Weak(Disturbed):
    def step(self, action: Any) -> Any:
        space: Any = self.action_space
        return self.env.step(np.clip(self._severity * action, space.low, space.high))


class FarGoals(Disturbed):
    """Of several resets, takes the one that starts farthest from its goal."""

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        def distance(seed: int) -> float:
            seen = self.env.reset(seed=seed, options=options)[0]
            return float(np.linalg.norm(seen["achieved_goal"] - seen["desired_goal"]))

        rng = self.np_random if seed is None else np.random.default_rng(seed)
        seeds = rng.integers(2**31, size=int(self._severity)).tolist()
        return self.env.reset(seed=max(seeds, key=distance), options=options)


WRAPPERS = {"pushes": Pushed, "sticky_actions": Sticky, "weak_actions": Weak, "far_goals": FarGoals}
