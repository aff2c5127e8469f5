"""Step batches of MuJoCo states on all cores."""

from __future__ import annotations

import contextlib
import copy
import dataclasses
import math
import os
import sys
import threading
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ioc_gym._runtime import Array, chunks
from ioc_gym.models.robots.engines import CAPACITY, engine_for, import_mujoco, quiet
from ioc_gym.models.robots.tuning import PARAMETERS, scale

# A pass through the engine takes about 0.75 microseconds a degree of freedom.
PRICE_PER_DEGREE = 25


def quiet_if_loaded() -> contextlib.AbstractContextManager[None]:
    return quiet() if sys.modules.get("mujoco") else contextlib.nullcontext()


def price_of(robot: Any, substeps: int) -> float:
    """What the budget is charged for so many of the simulator's steps."""
    runge_kutta = robot.opt.integrator == import_mujoco().mjtIntegrator.mjINT_RK4
    return PRICE_PER_DEGREE * robot.nv * substeps * (4 if runge_kutta else 1)


class Drive(NamedTuple):
    """Each control is its action, scaled, shifted and clipped."""

    gains: Array
    offsets: Array
    low: Array
    high: Array

    @classmethod
    def fit(cls, actions: Array, controls: Array) -> Drive | None:
        """Fit rows of actions that rise evenly over their range. None if they are the controls."""
        if np.array_equal(actions, controls):
            return None
        slopes = np.diff(controls, axis=0) / np.diff(actions, axis=0)
        steepest = np.abs(slopes).argmax(axis=0), np.arange(actions.shape[1])
        offsets = controls[steepest] - slopes[steepest] * actions[steepest]
        return cls(slopes[steepest], offsets, controls.min(axis=0), controls.max(axis=0))

    def __call__(self, actions: Array) -> Array:
        return np.clip(self.gains * actions + self.offsets, self.low, self.high)


class BodyMarker(NamedTuple):
    """A coordinate of one body's position, measured from another's; body 0 is the world."""

    body: int
    origin: int
    axis: int

    def of(self, positions: Array) -> Array:
        return positions[..., self.body, self.axis] - positions[..., self.origin, self.axis]


@dataclasses.dataclass(eq=False)
class Simulator:
    """The step of a robot. Its state is the `kept` positions, the velocities, the actuators' own
    states, and then the `markers`, which are only outputs. A step that diverges gives NaN.

    It works on a copy of the `robot`. `inputs` are fields of `MjData` that hold at every step, such
    as applied forces.
    """

    robot: Any
    frame_skip: int
    kept: Array
    markers: tuple[BodyMarker, ...] = ()
    drive: Drive | None = None
    inputs: Mapping[str, Array] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        self.robot, self._engines = copy.copy(self.robot), dict[tuple[int, int], Any]()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_engines": {}}

    @property
    def home(self) -> Array:
        """The state in which the robot's file puts it."""
        mujoco = import_mujoco()
        with quiet():
            mujoco.mj_forward(self.robot, rest := mujoco.MjData(self.robot))
        return self.state_of(rest)

    @property
    def price(self) -> float:
        return price_of(self.robot, self.frame_skip)

    @property
    def factor_count(self) -> int:
        """There is one for each of the `PARAMETERS`, and then one for each body and each motor."""
        return len(PARAMETERS) + self.robot.nbody - 1 + len(self.robot.actuator_gear)

    def retuned(self, factors: Array) -> Simulator:
        """Another, whose parameters are multiplied by these factors."""
        other, shared = dataclasses.replace(self), dict(zip(PARAMETERS, factors, strict=False))
        bodies, motors = np.split(factors[len(PARAMETERS) :], [self.robot.nbody - 1])
        own = {"masses": shared["masses"] * np.r_[1, bodies], "motors": shared["motors"] * motors}
        scale(other.robot, **shared | own)
        return other

    def coarse_models(self) -> list[Simulator]:
        """In place of Runge-Kutta's four passes a substep, Euler's one at several step sizes."""
        kinds, substeps = import_mujoco().mjtIntegrator, self.frame_skip
        if self.robot.opt.integrator != kinds.mjINT_RK4:
            return []
        counts = sorted({math.ceil(substeps / 2), substeps, 2 * substeps})
        others = [dataclasses.replace(self, frame_skip=count) for count in counts]
        for other in others:
            other.robot.opt.integrator = kinds.mjINT_EULER
            other.robot.opt.timestep *= substeps / other.frame_skip
        return others

    def touches(self, states: Array) -> bool:
        """Whether bodies are in contact in any of these states."""
        mujoco = import_mujoco()
        data = mujoco.MjData(self.robot)
        with quiet():
            for positions in self.unpack(states)[0]:
                data.qpos[:] = positions
                mujoco.mj_fwdPosition(self.robot, data)
                if data.ncon:
                    return True
        return False

    def state_of(self, data: Any) -> Array:
        """The state of an `MjData`, or the states of a batch of them."""
        markers = [marker.of(data.xpos)[..., None] for marker in self.markers]
        return np.concatenate([data.qpos[..., self.kept], data.qvel, data.act, *markers], axis=-1)

    def unpack(self, states: Array) -> tuple[Array, Array, Array]:
        """The qpos, qvel and act of states, which may have any leading axes."""
        robot, count = self.robot, len(self.kept)
        positions = np.tile(robot.qpos0, (*states.shape[:-1], 1))
        positions[..., self.kept] = states[..., :count]
        rest = states[..., count:]
        return positions, rest[..., : robot.nv], rest[..., robot.nv : robot.nv + robot.na]

    def __call__(self, x: Array, a: Array) -> Array:
        states, actions = x.reshape(-1, x.shape[-1]), a.reshape(-1, a.shape[-1])
        following = np.empty(states.shape)
        with quiet():
            for part in chunks(len(states), CAPACITY):
                following[part] = self._step(states[part], actions[part])
        return following.reshape(x.shape)

    def _step(self, states: Array, actions: Array) -> Array:
        # An engine serves one thread, and its workers do not survive a fork.
        if (owner := (os.getpid(), threading.get_ident())) not in self._engines:
            outputs = ["qpos", "qvel", "act"] + ["xpos"] * bool(self.markers)
            self._engines[owner] = engine_for(self.robot, self.inputs, outputs)
        starts = dict(zip(("qpos", "qvel", "act"), self.unpack(states), strict=True))
        starts["ctrl"] = actions if self.drive is None else self.drive(actions)
        ends, failed = self._engines[owner].run(starts, self.frame_skip)
        return np.where(failed[:, None], np.nan, self.state_of(ends)[: len(states)])
