"""A Gymnasium `MujocoEnv` as a source of a model."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np

from ioc_gym._runtime import TINY
from ioc_gym.models.envs.copying import empty, fresh
from ioc_gym.models.envs.walk import recorded
from ioc_gym.models.robots.probe import RobotProbe
from ioc_gym.models.robots.robot import arguments_of, traits_of
from ioc_gym.models.robots.simulator import Simulator
from ioc_gym.models.rows import Rows
from ioc_gym.problem.traits import identifiers

LABELLING_STEPS = 200
ALIKE = 0.1  # of a coordinate's spread; a column that is nearer than this takes its name


def is_robot(kind: type) -> bool:
    module = sys.modules.get("gymnasium.envs.mujoco.mujoco_env")
    return module is not None and issubclass(kind, module.MujocoEnv)


class MujocoEnvProbe(RobotProbe):
    def physics(self, env: Any) -> tuple[Any, Any]:
        return env.model, env.data

    def report(self) -> tuple[Any, bool]:
        """This calls its own `step`, on a throw-away shell that does not simulate."""
        shell = empty(type(self.env))
        vars(shell).update(vars(self.env), do_simulation=lambda *_, **__: None)
        observation, _, terminated, _, _ = shell.step(self.idle.copy())
        return observation, bool(terminated)


def simulator_of(env: Any) -> Simulator:
    """The simulator of the environment's fast model, which knows how its state is laid out."""
    return MujocoEnvProbe(env).simulator


def columns(env: Any) -> dict[str, Any]:
    """What `black_box_of` may know of the columns that follow a joint's position or velocity."""
    own, rows = fresh(env), Rows(env.observation_space)
    whole = Simulator(own.model, 1, np.arange(own.model.nq))
    try:
        taken, _, states = recorded(own, LABELLING_STEPS, watch=lambda e: whole.state_of(e.data))
        arguments, traits = arguments_of(whole), traits_of(whole)
    except Exception:  # If it does not run at all, the black box will say so.
        return {}
    seen, known = rows.stack(taken.following), arguments["state_names"]
    gaps = np.abs(seen[:, :, None] - states[:, None]).mean(axis=0) / (states.std(axis=0) + TINY)
    shown = {column: int(row.argmin()) for column, row in enumerate(gaps) if row.min() < ALIKE}
    names = [known[shown[c]] if c in shown else name for c, name in enumerate(rows.names)]
    same_actions = arguments["action_space"].shape == env.action_space.shape
    return {
        "state_names": identifiers(names),
        "action_names": arguments["action_names"] if same_actions else None,
        "driven": tuple(c for c, state in shown.items() if state in traits.driven),
        "travel": tuple(c for c, state in shown.items() if state in traits.translations.values()),
    }
