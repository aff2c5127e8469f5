"""Two ways to run many MuJoCo simulations on all cores, with equal results."""

from __future__ import annotations

import contextlib
import os
import types
import weakref
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from types import ModuleType
from typing import Any

import numpy as np

from ioc_gym._runtime import Array, cores
from ioc_gym.errors import optional_import

CAPACITY = 256  # simulations in a call; more would not keep the threads any busier

_threaded: weakref.WeakSet[Batchwise] = weakref.WeakSet()
_inherited: list[Batchwise] = []
if hasattr(os, "register_at_fork"):
    # Freeing a batch waits for its threads, which a forked child lacks. So it must never free one.
    os.register_at_fork(after_in_child=lambda: _inherited.extend(_threaded))


def import_mujoco() -> ModuleType:
    return optional_import("mujoco", "mujoco", "A MuJoCo robot")


@contextlib.contextmanager
def quiet() -> Iterator[None]:
    """MuJoCo prints its warnings, and writes them to MUJOCO_LOG.TXT in the working folder."""
    mujoco = import_mujoco()
    with contextlib.ExitStack() as undo:
        if hasattr(mujoco, "MjLogConfig"):
            silent = mujoco.MjLogConfig.get()
            undo.callback(mujoco.MjLogConfig.get().set)
            silent.logto_console = silent.logto_file = False
            silent.set()
        else:  # Version 3.
            undo.callback(mujoco.set_mju_user_warning, mujoco.get_mju_user_warning())
            mujoco.set_mju_user_warning(lambda text: None)
        yield


def engine_for(robot: Any, inputs: Mapping[str, Array], outputs: list[str]) -> Batchwise | Threaded:
    """`inputs` are fields of `MjData` that every simulation has; `outputs` those that are read.

    An engine's `run(starts, substeps)` takes further fields with a row a simulation. It gives
    an object with the outputs, whose first rows count, and whether each simulation failed.
    """
    try:
        return Batchwise(robot, inputs, outputs)
    except (ImportError, ValueError):  # MuJoCo 3 has no batches, and 4 none of robots that sleep.
        return Threaded(robot, inputs, outputs)


class Batchwise:
    def __init__(self, robot: Any, inputs: Mapping[str, Array], outputs: list[str]) -> None:
        from mujoco.batch import Batch

        self.batch = Batch(robot, CAPACITY, cores())
        _threaded.add(self)
        if "xpos" in outputs:
            self.batch.bind("xpos")  # Only bound fields are copied out of a step.
        for name, values in inputs.items():
            getattr(self.batch, name)[0] = values
        self.blank = self.batch.state[0].copy()

    def run(self, starts: Mapping[str, Array], substeps: int) -> tuple[Any, Array]:
        batch, count = self.batch, len(starts["ctrl"])
        # Starting from a blank slate makes the step a function of the state alone.
        batch.state[:count], batch.warning[:count] = self.blank, 0
        for name, values in starts.items():
            getattr(batch, name)[:count] = values
        with contextlib.suppress(import_mujoco().batch.SimulationError):
            batch.step(np.arange(count), substeps)
        return batch, batch.warning[:count].any(axis=(1, 2)) | (batch.status[:count] != 0)


class Threaded:
    """`mj_step` releases the interpreter's lock, so each thread takes a share of the rows."""

    def __init__(self, robot: Any, inputs: Mapping[str, Array], outputs: list[str]) -> None:
        self.robot, self.inputs, self.outputs = robot, inputs, outputs
        self.data = [import_mujoco().MjData(robot) for _ in range(cores())]
        self.pool = ThreadPoolExecutor(len(self.data))

    def run(self, starts: Mapping[str, Array], substeps: int) -> tuple[Any, Array]:
        mujoco, count = import_mujoco(), len(starts["ctrl"])
        ends = {n: np.empty((count, *getattr(self.data[0], n).shape)) for n in self.outputs}
        failed = np.zeros(count, bool)

        def simulate(data: Any, rows: Array) -> None:
            for row in rows:
                mujoco.mj_resetData(self.robot, data)
                for name, values in self.inputs.items():
                    getattr(data, name)[:] = values
                for name, values in starts.items():
                    getattr(data, name)[:] = values[row]
                try:
                    mujoco.mj_step(self.robot, data, substeps)
                    failed[row] = data.warning.number.any()
                except mujoco.FatalError:
                    failed[row] = True
                for name, values in ends.items():
                    values[row] = getattr(data, name)

        list(self.pool.map(simulate, self.data, np.array_split(np.arange(count), len(self.data))))
        return types.SimpleNamespace(**ends), failed
