"""Find what one wrapper does, by running a copy of it round a stub that records its orders."""

from __future__ import annotations

import collections
import contextlib
import dataclasses
import functools
import sys
import warnings
from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from ioc_gym._runtime import TINY, Array
from ioc_gym._runtime.pipes import unheard
from ioc_gym.models.envs.copying import env_copy
from ioc_gym.models.envs.layers import inner, is_vector, layers, local_copies, space_of
from ioc_gym.models.envs.walk import globally_seeded
from ioc_gym.problem.spaces import UNBOUNDED, Labels, as_members, is_discrete
from ioc_gym.problem.views import Affine, flat, layout, shaped

TRANSITIONS = 256  # enough to meet what a wrapper does in one step of twenty
# Short episodes show what is drawn anew for each, and a long one what builds up.
RESETS = (0, 4, 8)
PRECISION = 1e-5  # of a coordinate's largest value; wrappers often compute in float32


@dataclasses.dataclass(frozen=True)
class Recording:
    """Flat rows from the two sides of a wrapper."""

    outer_actions: Array
    inner_actions: Array
    inner_observations: Array
    outer_observations: Array


class Stub(gym.Env[Any, Any]):
    """Observes at random. Whatever else a wrapper asks of it comes from a copy of the original."""

    def __init__(self, original: Any, rng: np.random.Generator) -> None:
        self.observation_space = space_of(original, "observation")
        self.action_space = space_of(original, "action")
        self._original, self._rng, self.np_random = original, rng, rng
        self.steps: list[Any] = []
        if not is_vector(original):  # `gym.Env` has its own, so `__getattr__` is never asked.
            self.spec, self.metadata = original.spec, dict(original.metadata)

    @functools.cached_property
    def _env_copy(self) -> Any:
        *_, base = layers(self._original)
        if copies := local_copies(base):
            *_, base = layers(copies[0])
        if is_vector(base):
            raise AttributeError("Copies in other processes are out of reach.")
        other = env_copy(base)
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
        self.last = _draw(self.observation_space, self._rng)
        if is_discrete(self.observation_space):
            return as_members(self.observation_space, self.last)
        return spaces.unflatten(self.observation_space, self.last.copy())


def record(wrapper: Any) -> Recording | None:
    """None if a step outside is not one step inside."""
    rng, original, count = np.random.default_rng(0), inner(wrapper), getattr(wrapper, "num_envs", 1)
    single = not is_vector(wrapper)
    stubs = [Stub(original, rng) for _ in range(1 if single else count)]
    stand_in = stubs[0] if single else _vector_like(original, stubs)
    seen, done = (space_of(wrapper, kind) for kind in ("observation", "action"))
    # Beyond the inner bounds, a wrapper without bounds of its own would only clip.
    drawn = done if is_discrete(done) or done.is_bounded() else stubs[0].action_space

    def both_sides(observations: Any) -> tuple[Array, Array]:
        outside = _row(seen, observations) if single else flat(seen, observations)
        return np.array([stub.last for stub in stubs]), np.array(outside, float, ndmin=2)

    acted, observed = [], []
    with undisturbing():
        env = env_copy(wrapper, {id(each): stand_in for each in layers(original)})
        for step in range(max(TRANSITIONS // len(stubs), 16)):
            if step in RESETS:
                start = env.reset()
                # A wrapper may choose its own start. One that it only passes on must fit its steps.
                if single and np.array_equal(*(sides := both_sides(start[0]))):
                    observed.append(sides)
            actions = np.array([_draw(drawn, rng) for _ in stubs])
            for stub in stubs:
                stub.steps.clear()
            given = shaped(done, actions).astype(done.dtype)
            observations = env.step(given[0] if single else given)[0]
            if any(len(stub.steps) != 1 for stub in stubs):
                return None
            acted.append((actions, [stub.steps[0] for stub in stubs]))
            observed.append(both_sides(observations))
    parts = (*zip(*acted, strict=True), *zip(*observed, strict=True))
    return Recording(*(np.concatenate(part, dtype=float) for part in parts))


def affine_between(wrapper: Any, kind: str, inside: Array, outside: Array) -> Affine | None:
    """The map from inner to outer rows, if each coordinate is a scaled and shifted one."""
    sides = space_of(inner(wrapper), kind), space_of(wrapper, kind)
    if inside.shape != outside.shape or not np.isfinite([inside, outside]).all():
        return None
    if any(map(is_discrete, sides)):  # Labels cannot be scaled or shifted.
        columns, same = np.arange(inside.shape[1]), np.array_equal(inside, outside)
        unchanged = Affine(type(wrapper).__name__, *sides, columns, columns**0, 0 * columns)
        return unchanged if same and sides[0] == sides[1] else None
    # Of an action, what the inner bounds cut off would be cut off without the wrapper too.
    low, high = _bounds(sides[0]) if kind == "action" else (-np.inf, np.inf)
    inside = inside.clip(low, high)
    free = (low < inside) & (inside < high)
    x, y = inside - inside.mean(axis=0), outside - outside.mean(axis=0)
    columns = np.argmax(np.abs(x.T @ y) / (np.linalg.norm(y, axis=0) + TINY), axis=1)
    # A coordinate whose bounds leave it no room shows nothing, so those keep their order.
    fixed, still = np.equal(*_bounds(sides[0])), np.ptp(outside, axis=0) == 0
    if fixed.sum() != still.sum():
        return None
    columns[fixed] = np.flatnonzero(still)
    outside = outside[:, columns]
    if len(set(columns)) < len(columns) or np.any(free.sum(axis=0)[~fixed] < 3):
        return None
    lines = [
        (1, b[0] - a[0]) if constant else np.polyfit(a[use], b[use], 1)
        for a, b, use, constant in zip(inside.T, outside.T, free.T, fixed, strict=True)
    ]
    scale, offset = np.array(lines).T
    expected = np.clip((outside - offset) / scale, low, high)
    if np.any(np.abs(expected - inside) > _precision(sides[1]) * np.abs(inside).max(axis=0)):
        return None
    return Affine(type(wrapper).__name__, *sides, columns, scale, offset)


def changes_nothing(step: Affine, inside: Array) -> bool:
    change = np.abs((step.scale - 1) * inside + step.offset)
    return (
        layout(step.inner_space) == layout(step.outer_space)
        and np.array_equal(step.columns, np.arange(len(step.columns)))
        and bool(np.all(change <= _precision(step.outer_space) * np.abs(inside).max(axis=0)))
    )


def _precision(space: Any) -> float:
    halved = spaces.flatten_space(space).dtype == np.float16
    return float(np.finfo(np.float16).eps) if halved else PRECISION


def _row(space: Any, member: Any) -> Any:
    return np.ravel(member) if is_discrete(space) else spaces.flatten(space, member)


def _bounds(space: Any) -> tuple[Array, Array]:
    box: Any = spaces.flatten_space(space)
    return box.low.astype(float), box.high.astype(float)


def _draw(space: Any, rng: np.random.Generator) -> Array:
    """A flat point, of sizes so varied that clipping and dead zones show, and exact in float32."""
    if (labels := Labels.of(space)) is not None:
        return labels.draw(1, rng)[0]
    low, high = _bounds(space)
    free = rng.normal(size=len(low)) * 10 ** rng.uniform(-1, 1.5)
    between = rng.uniform(np.maximum(low, -UNBOUNDED), np.minimum(high, UNBOUNDED))
    if rng.random() < 0.5:
        centre = np.clip(0, low, high)
        between = centre + (between - centre) * 10 ** rng.uniform(-4, 0)
    point = np.where(high - low < UNBOUNDED, between, free.clip(low, high))
    return point.astype(np.float32).astype(float)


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
