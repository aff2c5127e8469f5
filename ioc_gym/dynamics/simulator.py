"""Step batches of MuJoCo states on all cores."""

from __future__ import annotations

import contextlib
import copy
import os
import threading
import weakref
from collections.abc import Iterator
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from ioc_gym._runtime import Array, chunks, cores
from ioc_gym.errors import InputError, optional_import

CAPACITY = 256  # simulations in a call; more would not keep the threads any busier
# A pass through the engine takes about 0.75 microseconds a degree of freedom.
PRICE_PER_DEGREE = 25


_threaded: weakref.WeakSet[Simulator] = weakref.WeakSet()
_inherited: list[Simulator] = []
if hasattr(os, "register_at_fork"):
    # Freeing a batch waits for its threads, which a forked child lacks. So it must never free one.
    os.register_at_fork(after_in_child=lambda: _inherited.extend(_threaded))


def import_mujoco() -> ModuleType:
    mujoco = optional_import("mujoco", "mujoco", "A MuJoCo robot")
    if not hasattr(mujoco, "MjLogConfig"):
        raise InputError(
            f"MuJoCo {mujoco.__version__} is too old to step batches quietly. Run "
            '`pip uninstall mujoco`, and then `pip install "mujoco>=4.2"`.'
        )
    return mujoco


@contextlib.contextmanager
def quiet() -> Iterator[None]:
    """MuJoCo prints its warnings, and writes them to MUJOCO_LOG.TXT in the working folder."""
    settings = import_mujoco().MjLogConfig
    callers, silent = settings.get(), settings.get()
    silent.logto_console = silent.logto_file = False
    silent.set()
    try:
        yield
    finally:
        callers.set()


class Marker(NamedTuple):
    """A coordinate of one body's position, measured from another's; body 0 is the world."""

    body: int
    origin: int
    axis: int

    def of(self, positions: Array) -> Array:
        return positions[..., self.body, self.axis] - positions[..., self.origin, self.axis]


class Simulator:
    """The step of a robot. Its state is the `kept` positions, the velocities, the actuators' own
    states, and then the `markers`, which are only outputs. A step that diverges gives NaN.
    """

    def __init__(
        self, robot: Any, frame_skip: int, kept: Array, markers: tuple[Marker, ...] = ()
    ) -> None:
        self.robot, self.frame_skip = copy.copy(robot), frame_skip
        self.kept, self.markers = kept, markers
        self._batches: dict[tuple[int, int], Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_batches": {}}

    @property
    def price(self) -> float:
        runge_kutta = self.robot.opt.integrator == import_mujoco().mjtIntegrator.mjINT_RK4
        return PRICE_PER_DEGREE * self.robot.nv * self.frame_skip * (4 if runge_kutta else 1)

    def drafts(self) -> list[Simulator]:
        """In place of Runge-Kutta's four passes a substep, Euler's one at several step sizes."""
        kinds = import_mujoco().mjtIntegrator
        if self.robot.opt.integrator != kinds.mjINT_RK4:
            return []
        drafts = []
        for substeps in sorted({-(-self.frame_skip // 2), self.frame_skip, 2 * self.frame_skip}):
            drafts.append(draft := Simulator(self.robot, substeps, self.kept, self.markers))
            draft.robot.opt.integrator = kinds.mjINT_EULER
            draft.robot.opt.timestep *= self.frame_skip / substeps
        return drafts

    def touches(self, states: Array) -> bool:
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
        """From an `MjData`, or from a batch of them."""
        markers = [marker.of(data.xpos)[..., None] for marker in self.markers]
        return np.concatenate([data.qpos[..., self.kept], data.qvel, data.act, *markers], axis=-1)

    def unpack(self, states: Array) -> tuple[Array, Array, Array]:
        """qpos, qvel and act."""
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
        (batch, blank), count = self._batch(), len(states)
        # Starting from a blank slate makes the step a function of the state alone.
        batch.state[:count], batch.warning[:count] = blank, 0
        batch.qpos[:count], batch.qvel[:count], batch.act[:count] = self.unpack(states)
        batch.ctrl[:count] = actions
        with contextlib.suppress(import_mujoco().batch.SimulationError):
            batch.step(np.arange(count), self.frame_skip)
        failed = batch.warning[:count].any(axis=(1, 2)) | (batch.status[:count] != 0)
        return np.where(failed[:, None], np.nan, self.state_of(batch)[:count])

    def _batch(self) -> tuple[Any, Array]:
        """A batch serves one thread, and its workers do not survive a fork."""
        if (owner := (os.getpid(), threading.get_ident())) not in self._batches:
            from mujoco.batch import Batch

            batch = Batch(self.robot, CAPACITY, cores())
            _threaded.add(self)
            if self.markers:
                batch.bind("xpos")  # Only bound fields are copied out of a step.
            self._batches[owner] = batch, batch.state[0].copy()
        return self._batches[owner]
