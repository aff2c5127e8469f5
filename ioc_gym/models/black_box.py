"""The model that always exists: copies of the environment, which can only be reset and stepped."""

from __future__ import annotations

import time
import weakref
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from gymnasium import spaces

from ioc_gym._runtime import Array, float_arrays
from ioc_gym.errors import InputError
from ioc_gym.models.envs.copying import env_copy, fresh
from ioc_gym.models.envs.endings import Inward
from ioc_gym.models.envs.parcel import Keeper
from ioc_gym.models.envs.vector import EnvVector
from ioc_gym.models.envs.walk import Stride, globally_seeded, recorded, walk
from ioc_gym.models.envs.workers import Copies, Workers, many_copies
from ioc_gym.models.robots.simulator import price_of
from ioc_gym.models.rows import Rows
from ioc_gym.problem.model import Model
from ioc_gym.problem.spaces import flatten, unflatten
from ioc_gym.problem.traits import Traits, identifiers

STEP_PRICE = 2500  # that of a typical environment in Python; asking a clock would not be repeatable
UNBATCHED = 2.5  # times the price of MuJoCo's step in a batch
TRIAL_STEPS = 600  # at random, which show that it works and whether episodes end
TIES = 4  # episodes that must end at the same step, for that to be a time limit
FEW = 4  # copies, for which no process is worth starting


class BlackBox(Keeper):
    """Starts copies of an environment. They are used again for as long as anyone holds them."""

    def __init__(self, env: Any, to_state: Callable[[Any], Any] | None) -> None:
        self.env, self.rows = env_copy(env), Rows(env.observation_space)
        self.state_of = self.rows.row if to_state is None else partial(_one_state, to_state)
        self.term: int | None = None  # the step at which every episode is said to have ended
        self._held: dict[bool, weakref.ref[Copies | Workers]] = {}  # the few, and the many

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_held": {}}

    def __call__(self, seeds: Array, restarts: bool = True) -> EnvVector:
        """A copy for each seed, newly reset.

        There is one set for at most `FEW` seeds and one for more, so an earlier vector on the same
        set must not be stepped again.
        """
        few = len(seeds) <= FEW
        copies = self._held[few]() if few in self._held else None
        if copies is None or not copies.sound:
            given = self.env, self.state_of
            copies = Copies(*given) if few else many_copies(*given, len(seeds))
            self._held[few] = weakref.ref(copies)
        return EnvVector(copies, seeds, restarts, self.term)


def black_box_of(env: Any, limit: int | None, columns: Mapping[str, Any]) -> Model:
    """The model that copies of this environment are, whose episodes last at most `limit` steps.

    `columns` may hold `Model`'s names and maps, and `driven` and `travel` for `Traits`.
    """
    black_box = BlackBox(env, to_state := columns.get("to_state"))
    own, rows = fresh(black_box.env), black_box.rows
    try:
        with globally_seeded(0):
            started = time.perf_counter()
            taken = recorded(own, TRIAL_STEPS).taken
            seconds = (time.perf_counter() - started) / TRIAL_STEPS
            black_box.term = term = _term(own, taken)
        width = black_box.state_of(taken.following[0]).size
    except Exception as error:
        raise InputError(
            f"{type(env.unwrapped).__name__} has no known model, and a copy of it does not run "
            f"({error!r}). Write an ioc_gym.Model and pass it as model= (--model), or to "
            "ioc_gym.register_model."
        ) from error
    limits = [*(taken.age[taken.truncated] + 1).tolist(), limit, term]
    traits = Traits(
        slow=True,
        copies=black_box,
        wrapper=None if env is env.unwrapped or isinstance(env, Inward) else type(env).__name__,
        ends=bool(np.any(taken.ended & (taken.age + 1 != term))),
        time_limit=min(filter(None, limits), default=None),
        step_price=max(STEP_PRICE, UNBATCHED * (simulated := _simulated_price(own))),
        step_seconds=seconds,
        learnable=not simulated,
        driven=columns.get("driven", ()),
        travel=columns.get("travel", ()),
    )
    to_observation = columns.get("to_observation") if to_state else partial(unflatten, rows.space)
    return Model(
        None,
        spaces.Box(-np.inf, np.inf, (width,), np.float64),
        env.action_space,
        state_names=columns.get("state_names") or (None if to_state else identifiers(rows.names)),
        action_names=columns.get("action_names"),
        to_state=to_state or partial(flatten, rows.space),
        to_observation=to_observation,
        observation_space=env.observation_space,
        traits=traits,
    )


def _one_state(to_state: Callable[[Any], Any], observation: Any) -> Array:
    return np.asarray(to_state(float_arrays(observation)), float).ravel()


def _term(env: Any, taken: Stride) -> int | None:
    """The length of the longest episode, if it ended, and others end at just that step too."""
    term = int(taken.age.max()) + 1
    ended = taken.ended[taken.age + 1 == term]
    if ended.all() and len(ended) < TIES:
        more = recorded(env, TIES * (term + 1), 1, lengths=[term + 1]).taken
        ended = np.r_[ended, more.ended[more.age + 1 == term]]
    return term if ended.all() and len(ended) >= TIES else None


def _simulated_price(env: Any) -> float:
    """The price of a step's work in MuJoCo, if the environment has a `model` and `data`; or 0."""
    robot, data = (getattr(env.unwrapped, name, None) for name in ("model", "data"))
    if robot is None or data is None or type(robot).__name__ != "MjModel":
        return 0
    times = walk(env, 1, np.random.default_rng(0), lambda own: own.unwrapped.data.time)
    substeps = [round((after - before) / robot.opt.timestep) for _, before, after in times]
    return float(sum(price_of(robot, count) for count in substeps))
