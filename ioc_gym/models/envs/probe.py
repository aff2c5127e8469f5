"""Find what one wrapper does, by running a copy of it round a stub that records its orders."""

from __future__ import annotations

import collections
import contextlib
import functools
import itertools
import sys
import warnings
from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np

from ioc_gym._runtime import FLOAT32_RESULT, Array
from ioc_gym._runtime.pipes import unheard
from ioc_gym.models.envs.copying import env_copy
from ioc_gym.models.envs.flat import Encoded
from ioc_gym.models.envs.layers import base_env, inner, is_vector, layers, space_of
from ioc_gym.models.envs.walk import globally_seeded
from ioc_gym.models.layout import best_line
from ioc_gym.problem.spaces import (
    UNBOUNDED,
    Labels,
    as_typed,
    flatten,
    is_discrete,
    leaves_of,
    limits_of,
    unflatten,
)
from ioc_gym.problem.views import Affine, Chain, shapes_of

TRANSITIONS = 256  # enough to meet what a wrapper does in one step of twenty
# Short episodes show what is drawn anew for each, and a long one what builds up.
RESETS = (0, 4, 8)
KINDS = ("observation", "action")


class Stub(gym.Env[Any, Any]):
    """Observes the rows `shown`. What else a wrapper asks for comes from a copy of the original."""

    def __init__(self, original: Any, shown: Iterator[Array], rng: np.random.Generator) -> None:
        self.observation_space = space_of(original, "observation")
        self.action_space = space_of(original, "action")
        self._original, self._shown, self.np_random = original, shown, rng
        self.steps: list[Any] = []
        if not is_vector(original):  # `gym.Env` has its own, so `__getattr__` is never asked.
            self.spec, self.metadata = original.spec, dict(original.metadata)

    @functools.cached_property
    def _env_copy(self) -> Any:
        other = env_copy(base_env(self._original))
        other.step = self.step  # A wrapper may go round the others.
        return other

    @property
    def unwrapped(self) -> Any:
        return self._env_copy if not is_vector(self._original) else self

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._env_copy, name)

    def reset(self, **_: Any) -> tuple[Any, dict[str, Any]]:
        return self._observe(), collections.defaultdict(float)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        self.steps.append(_row(self.action_space, action))
        return self._observe(), 0.0, False, False, collections.defaultdict(float)

    def render(self) -> None:
        return None

    def _observe(self) -> Any:
        space = self.observation_space
        observation = as_typed(space, unflatten(space, next(self._shown)))
        self.last = _row(space, observation)
        return observation


def record(wrapper: Any) -> dict[str, list[Array]] | None:
    """For each of the `KINDS`, the rows inside the wrapper and those outside it.

    None if a step outside is not one step inside.
    """
    rng, original, single = np.random.default_rng(0), inner(wrapper), not is_vector(wrapper)
    count = 1 if single else getattr(wrapper, "num_envs", 1)
    steps = max(TRANSITIONS // count, 16)
    shown = itertools.cycle(_draw(space_of(original, "observation"), steps * count, rng))
    stubs = [Stub(original, shown, rng) for _ in range(count)]
    stand_in = stubs[0] if single else _vector_like(original, stubs)
    seen, done = (space_of(wrapper, kind) for kind in KINDS)
    # Beyond the inner bounds, a wrapper without bounds of its own would only clip.
    drawn = done if is_discrete(done) or done.is_bounded() else stubs[0].action_space

    def both_sides(observations: Any) -> tuple[Array, Array]:
        outside = _row(seen, observations) if single else flatten(seen, observations)
        return np.array([stub.last for stub in stubs]), outside.reshape(count, -1).copy()

    acted, observed = [], []
    with undisturbing():
        env = env_copy(wrapper, {id(each): stand_in for each in layers(original)})
        for step, actions in enumerate(np.split(_draw(drawn, steps * count, rng), steps)):
            if step in RESETS:
                start = env.reset()
                # A wrapper may choose its own start. One that it only passes on must fit its steps.
                if single and np.array_equal(*(sides := both_sides(start[0]))):
                    observed.append(sides)
            for stub in stubs:
                stub.steps.clear()
            given = unflatten(done, actions).astype(done.dtype)
            observations = env.step(given[0] if single else given)[0]
            if any(len(stub.steps) != 1 for stub in stubs):
                return None
            acted.append(([stub.steps[0] for stub in stubs], actions))
            observed.append(both_sides(observations))
    return {"observation": _joined(observed), "action": _joined(acted)}


def _joined(pairs: list[Any]) -> list[Array]:
    return [np.concatenate(side) for side in zip(*pairs, strict=True)]


def chain_between(wrapper: Any, kind: str, inside: Array, outside: Array) -> Chain | None:
    """What leads from these inner rows to the outer ones; None if that cannot be undone."""
    name = type(wrapper).__name__
    within, without = space_of(inner(wrapper), kind), space_of(wrapper, kind)
    leaves = [*leaves_of(within).values(), *leaves_of(without).values()]
    if any(map(is_discrete, leaves)):  # Labels cannot be scaled or shifted, but be made one-hot.
        if within == without and np.array_equal(inside, outside):
            return Chain()
        marking = Encoded(name, within, without)
        suits = kind == "observation" and is_discrete(within) and without.shape == outside.shape[1:]
        is_one_hot = suits and np.array_equal(marking.outward(inside), outside)
        return Chain([marking]) if is_one_hot else None
    # Of an action, what the inner bounds cut off would be cut off without the wrapper too.
    limits = limits_of(within) if kind == "action" else np.c_[[-np.inf, np.inf]]
    if (lines := _lines(inside, outside, limits, np.equal(*limits_of(within)))) is None:
        return None
    (columns, scale, offset), inside = lines, inside.clip(*limits)
    halved = any(leaf.dtype == np.float16 for leaf in leaves_of(without).values())
    allowed = np.abs(inside).max(axis=0) * (np.finfo(np.float16).eps if halved else FLOAT32_RESULT)
    if np.any(np.abs(np.clip((outside[:, columns] - offset) / scale, *limits) - inside) > allowed):
        return None
    in_place = shapes_of(within) == shapes_of(without) and np.all(np.diff(columns) > 0)
    if in_place and np.all(np.abs((scale - 1) * inside + offset) <= allowed):
        return Chain()
    return Chain([Affine(name, within, without, columns, scale, offset)])


def _lines(inside: Array, outside: Array, limits: Array, fixed: Array) -> list[Array] | None:
    """For each inner column an outer one of its own, with the scale and the shift that fit best.

    A `fixed` one, whose bounds leave it no room, shows nothing. So those keep their order.
    """
    if inside.shape != outside.shape or not np.isfinite([inside, outside]).all():
        return None
    free = (limits[0] < inside) & (inside < limits[1])
    still = np.flatnonzero(np.ptp(outside, axis=0) == 0).tolist()
    if fixed.sum() != len(still) or np.any(free.sum(axis=0)[~fixed] < 3):
        return None
    lines = []
    for values, rows, is_fixed in zip(inside.T, free.T, fixed, strict=True):
        if is_fixed:
            column = still.pop(0)
            lines.append((column, 1.0, outside[0, column] - values[0]))
        else:
            lines.append(best_line(values[rows], outside[rows]))
    columns, scale, offset = map(np.array, zip(*lines, strict=True))
    return [columns, scale, offset] if len(set(columns)) == len(columns) else None


def _row(space: Any, member: Any) -> Array:
    return flatten(space, as_typed(space, member)).ravel()


def _draw(space: Any, count: int, rng: np.random.Generator) -> Array:
    """Flat points, of sizes so varied that clipping and dead zones show, and exact in float32."""
    if is_discrete(space) and (labels := Labels.of(space)):
        return labels.draw(count, rng)
    low, high = limits_of(space)
    centre, shape = np.clip(0, low, high), (count, len(low))
    free = rng.normal(size=shape) * 10 ** rng.uniform(-1, 1.5, (count, 1))
    between = rng.uniform(np.maximum(low, -UNBOUNDED), np.minimum(high, UNBOUNDED), shape)
    shares = 10 ** rng.uniform(-4, 4, (count, 1)).clip(max=0)  # Half of them keep their size.
    points = np.where(high - low < UNBOUNDED, centre + shares * (between - centre), free)
    return points.clip(low, high).astype(np.float32).astype(float)


def _vector_like(original: Any, stubs: list[Stub]) -> Any:
    makers: list[Any] = [lambda stub=stub: stub for stub in stubs]
    if isinstance(original, gym.vector.VectorEnv):
        return gym.vector.SyncVectorEnv(makers)
    from stable_baselines3.common.vec_env import DummyVecEnv  # The user has imported it.

    return DummyVecEnv(makers)


@contextlib.contextmanager
def undisturbing() -> Iterator[None]:
    """A wrapper may draw from the global generators, or warn of what it is shown."""
    with globally_seeded(0), contextlib.ExitStack() as undo:
        if torch := sys.modules.get("torch"):
            undo.callback(torch.set_rng_state, torch.get_rng_state())
        with warnings.catch_warnings(action="ignore"), unheard():
            yield
