"""The model that always exists: copies of the environment, which can only be reset and stepped."""

from __future__ import annotations

import weakref
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from ioc_gym._runtime import Array
from ioc_gym.errors import InputError
from ioc_gym.models.envs.remote import Keeper
from ioc_gym.models.envs.twin import fresh, twin
from ioc_gym.models.envs.walk import walk
from ioc_gym.models.envs.workers import Herd, Workers
from ioc_gym.models.robots.simulator import price_of
from ioc_gym.models.rows import Rows
from ioc_gym.problem.model import Model
from ioc_gym.problem.traits import Traits, identifiers

STEP_PRICE = 2500  # that of a typical environment in Python; asking a clock would not be repeatable
UNBATCHED = 2.5  # times the price of MuJoCo's step in a batch
TRIAL_STEPS = 600  # at random, which show that it works and whether episodes end
FEW = 4  # copies, for which no process is worth starting


class Replica(Keeper):
    """Starts copies of an environment. They are used again for as long as anyone holds them."""

    def __init__(self, env: Any) -> None:
        self.env, self.rows = twin(env), Rows(env.observation_space)
        self._held: weakref.ref[Herd | Workers] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_held": None}

    def __call__(self, seeds: Array) -> Herd | Workers:
        """A copy for each seed, newly reset. They replace those that were started before."""
        copies = self._held() if self._held else None
        if len(seeds) <= FEW:
            copies = Herd(self.env, self.rows.row)
        elif copies is None or not copies.sound:
            parts = self.env, self.rows.row
            copies = Workers(*parts, len(seeds)) if Workers.possible() else Herd(*parts)
            self._held = weakref.ref(copies)
        copies.reset(seeds)
        return copies


def replica_of(env: Any, limit: int | None, labels: Mapping[str, Any]) -> Model:
    """`labels` may hold the states' and actions' names, and `driven` and `travel` for `Traits`."""
    replica = Replica(env)
    own = fresh(replica.env)
    try:
        strides = [each for each, _, _ in walk(own, TRIAL_STEPS, np.random.default_rng(0))]
        width = replica.rows.flatten(strides[0].following).size
    except Exception as error:
        raise InputError(
            f"{type(env).__name__} has no known model, and a copy of it does not run ({error!r}). "
            "Write an ioc_gym.Model and pass it as model= (--model), or to ioc_gym.register_model."
        ) from error
    limits = [each.age + 1 for each in strides if each.truncated] + [limit] * bool(limit)
    traits = Traits(
        slow=True,
        copies=replica,
        wrapper=None if env is env.unwrapped else type(env).__name__,
        ends=any(each.ended for each in strides),
        time_limit=min(filter(None, limits), default=None),
        step_price=max(STEP_PRICE, UNBATCHED * _simulated_price(own)),
        driven=labels.get("driven", ()),
        travel=labels.get("travel", ()),
    )
    return Model(
        None,
        spaces.Box(-np.inf, np.inf, (width,), np.float64),
        env.action_space,
        state_names=labels.get("state_names") or identifiers(replica.rows.names),
        action_names=labels.get("action_names"),
        to_state=replica.rows.flatten,
        to_observation=replica.rows.unflatten,
        observation_space=env.observation_space,
        traits=traits,
    )


def _simulated_price(env: Any) -> float:
    """Of a step's work in MuJoCo, if the environment keeps that as `model` and `data`."""
    robot, data = (getattr(env, name, None) for name in ("model", "data"))
    if robot is None or data is None or type(robot).__name__ != "MjModel":
        return 0
    times = walk(env, 1, np.random.default_rng(0), lambda own: own.data.time)
    substeps = [round((after - before) / robot.opt.timestep) for _, before, after in times]
    return float(sum(price_of(robot, count) for count in substeps))
