"""The model of a Gymnasium `MujocoEnv`, learnt from how the instance behaves.

Nothing here knows any one environment. A copy that does not simulate is put in many states, and
what it observes there, and whether it ends the episode, give the maps that a model needs.
"""

from __future__ import annotations

import copy
import dataclasses
import itertools
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces

from ioc_gym._runtime import Array
from ioc_gym.dynamics.blueprint import Blueprint
from ioc_gym.dynamics.layout import PRECISION, Layout, column_of
from ioc_gym.dynamics.robot import blueprint_of, translations
from ioc_gym.dynamics.simulator import Marker, Simulator, import_mujoco, quiet
from ioc_gym.errors import InputError

EXAMPLES = 40  # With this many, every velocity is seen both within and beyond any usual clip.
FAST = 15  # the standard deviation of those examples' velocities
FAR, HALVINGS = 1e3, 55  # how far out the limits of health are sought, and to what precision
TRIALS = 200  # states on which those limits must predict the end of an episode
ASKING_PRICE = 2000  # of asking the environment itself about one state: some 60 microseconds


def is_robot(kind: type) -> bool:
    module = sys.modules.get("gymnasium.envs.mujoco.mujoco_env")
    return module is not None and issubclass(kind, module.MujocoEnv)


def from_robot_env(env: Any) -> Blueprint:
    if not isinstance(env.observation_space, spaces.Box) or len(env.observation_space.shape) != 1:
        raise _unusual(env, f"observes {env.observation_space}, and not a flat Box")
    with quiet():
        still = Statue(env)
        simulator, layout = _simulator_and_layout(still)
        blueprint = blueprint_of(simulator)
        assert blueprint.traits.home is not None
        terminal, price = _terminal(still, simulator, blueprint.traits.home)
    # An angle that joint limits stop must not wrap, even if it is observed on a circle.
    joints = np.searchsorted(still.robot.jnt_qposadr, simulator.kept[layout.angles])
    limited, seen_within = still.robot.jnt_limited[joints].astype(bool), layout.limits.copy()
    seen_within[layout.angles[limited]] = np.pi / 2
    arguments = {
        "action_space": env.action_space,
        "observation_space": env.observation_space,
        "to_state": layout.to_state,
        "to_observation": layout.to_observation,
        "periodic": layout.angles[~limited].tolist(),
        "terminal": terminal,
    }
    traits = dataclasses.replace(
        blueprint.traits,
        step_price=simulator.price + price,
        drafts=tuple((step, own + price) for step, own in blueprint.traits.drafts),
        seen_within=seen_within if np.isfinite(seen_within).any() else None,
        windings=tuple(layout.angles[limited].tolist()),
        observed=layout.observed,
    )
    return Blueprint(blueprint.arguments | arguments, traits)


def simulator_of(env: Any) -> Simulator:
    """It knows how the state of the environment's model is laid out."""
    with quiet():
        return _simulator_and_layout(Statue(env))[0]


class Statue:
    """A copy of an environment whose `step` reports on the state that it is in, without moving."""

    def __init__(self, env: Any) -> None:
        self.robot = copy.copy(env.model)
        self.data = import_mujoco().MjData(self.robot)
        self.kind, self.frames, self.controls = type(env), 0, np.empty(0)
        # `copy` would rebuild the environment from its keywords, and lose what was changed since.
        own = {"model": self.robot, "data": self.data, "render_mode": None, "mujoco_renderer": None}
        self.attributes = vars(env) | own | {"_np_random": None, "do_simulation": self._note}

    def pose(self, qpos: Array, qvel: Array, act: Array, action: Array) -> tuple[Array, bool]:
        """The observation in this state, and whether the episode ends there."""
        self.data.qpos[:], self.data.qvel[:], self.data.act[:] = qpos, qvel, act
        import_mujoco().mj_forward(self.robot, self.data)
        env = object.__new__(self.kind)
        vars(env).update(self.attributes)
        observation, _, terminated, _, _ = env.step(action)
        return np.array(observation, float), bool(terminated)

    def _note(self, controls: Array, frames: int) -> None:
        self.controls, self.frames = np.array(controls), frames


def _unusual(env: Any, fact: str) -> InputError:
    return InputError(
        f"{type(env).__name__} {fact}, so its model cannot be inferred. Build one with "
        "Model.from_mujoco(env.unwrapped.model, frame_skip, to_state=...), and pass it as model=."
    )


def _simulator_and_layout(still: Statue) -> tuple[Simulator, Layout]:
    robot, rng, space = still.robot, np.random.default_rng(0), still.attributes["action_space"]
    examples, observations = [], []
    for _ in range(EXAMPLES):
        qpos, action = robot.qpos0 + rng.normal(size=robot.nq), rng.uniform(-1, 1, space.shape)
        action = np.clip(action, space.low, space.high)
        qvel, act = FAST * rng.normal(size=robot.nv), rng.normal(size=robot.na)
        observations.append(still.pose(qpos, qvel, act, action)[0])
        examples.append(
            _Snapshot(*(getattr(still.data, f).copy() for f in _Snapshot.__annotations__))
        )
        if not np.array_equal(still.controls, action):
            raise _unusual(object.__new__(still.kind), "does not pass its action to do_simulation")
    seen, poses = (
        np.array(observations),
        _Snapshot(*map(np.array, zip(*map(dataclasses.astuple, examples), strict=True))),
    )

    def layout_of(simulator: Simulator) -> Layout:
        states = simulator.state_of(poses)
        defaults = np.zeros(states.shape[1])
        defaults[: len(simulator.kept)] = robot.qpos0[simulator.kept]
        return Layout.infer(states, seen, defaults)

    whole = layout_of(Simulator(robot, still.frames, np.arange(robot.nq)))
    markers = _markers(poses.xpos, seen[:, ~whole.observed])
    unseen = [p for p in translations(robot) if not whole.limits[p] and not markers]
    simulator = Simulator(robot, still.frames, np.setdiff1d(np.arange(robot.nq), unseen), markers)
    return simulator, layout_of(simulator)


@dataclasses.dataclass
class _Snapshot:
    qpos: Array
    qvel: Array
    act: Array
    xpos: Array


def _markers(positions: Array, unexplained: Array) -> tuple[Marker, ...]:
    """The positions of bodies, and the offsets between them, that appear among these columns."""
    found: dict[int, Marker] = {}
    bodies = range(positions.shape[1])
    # Last bodies first: of several at one place, the outermost is the one with a telling name.
    for origin, body, axis in itertools.product([0, *bodies[:0:-1]], bodies[:0:-1], range(3)):
        marker = Marker(body, origin, axis)
        if np.isclose(marker.of(positions[0]), unexplained[0], atol=PRECISION).any():
            found.setdefault(column_of(marker.of(positions), unexplained), marker)
    return tuple(found[column] for column in sorted(found) if column >= 0)


def _terminal(
    still: Statue, simulator: Simulator, home: Array
) -> tuple[Callable[[Array], Array] | None, float]:
    """Where episodes end, and the price of finding that out for a state.

    Health is usually a box, whose faces bisection finds. If not, the environment is asked.
    """
    ask = _Asked(still, simulator)
    faces = np.array(
        [[_face(ask, home, axis, sign) for axis in range(len(home))] for sign in (-1, 1)]
    )
    box, rng = _Outside(*faces), np.random.default_rng(0)
    reach = np.where(np.isfinite(faces), np.abs(faces - home), 1).min(axis=0)
    trials = home + reach * rng.normal(size=(TRIALS, len(home))) * rng.uniform(size=(TRIALS, 1))
    if not np.array_equal(box(trials), ask(trials)):
        return ask, ASKING_PRICE
    return box if np.isfinite(faces).any() else None, 0


def _face(ends: _Asked, home: Array, axis: int, sign: int) -> float:
    step, inside, outside = sign * np.eye(len(home))[axis], 0.0, FAR
    if not ends(home + outside * step):
        return sign * np.inf
    for _ in range(HALVINGS):
        middle = (inside + outside) / 2
        inside, outside = (inside, middle) if ends(home + middle * step) else (middle, outside)
    return home[axis] + sign * outside


@dataclasses.dataclass(frozen=True)
class _Outside:
    low: Array
    high: Array

    def __call__(self, x: Array) -> Array:
        return np.asarray(((x <= self.low) | (x >= self.high)).any(axis=-1))


@dataclasses.dataclass(frozen=True)
class _Asked:
    still: Statue
    simulator: Simulator

    def __call__(self, x: Array) -> Array:
        rows, idle = np.nan_to_num(np.atleast_2d(x)), np.zeros(self.still.robot.nu)
        with quiet():
            poses = zip(*self.simulator.unpack(rows), strict=True)
            return np.reshape([self.still.pose(*pose, idle)[1] for pose in poses], x.shape[:-1])
