"""The model of an environment round a MuJoCo robot, learnt from how an instance of it behaves.

Nothing here knows any one environment. A few real steps show what reaches the simulator. Then a
probe of it is put in many states, and what it observes there, and whether it ends the episode,
give the maps that a model needs. All that is a guess, until `verification` has tested it.
"""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.errors import InputError
from ioc_gym.models.envs.copying import fresh
from ioc_gym.models.envs.remote import Keeper
from ioc_gym.models.layout import PRECISION, StateLayout, column_of
from ioc_gym.models.robots.engines import import_mujoco, quiet
from ioc_gym.models.robots.robot import arguments_of, translations
from ioc_gym.models.robots.simulator import BodyMarker, Drive, Simulator
from ioc_gym.models.rows import Rows
from ioc_gym.models.verification import Guess
from ioc_gym.problem.model import Model
from ioc_gym.problem.spaces import bounds_of

EXAMPLES = 40  # With this many, every velocity is seen both within and beyond any usual clip.
FAST = 15  # the standard deviation of those examples' velocities
NUDGE = 0.1  # and that of the changes between further ones, which lie close together
FAR, HALVINGS = 1e3, 55  # how far out the limits of health are sought, and to what precision
TRIALS = 200  # states on which those limits must predict the end of an episode
ASKING_PRICE = 2000  # of asking the environment itself about one state: some 60 microseconds
STARTS, FIRST_STARTS, SCATTER = 200, 8, 0.5  # resets to keep, if the first spread by so much
INPUTS = ("qfrc_applied", "xfrc_applied", "mocap_pos", "mocap_quat", "eq_active")  # of `MjData`


class Rig(NamedTuple):
    """How to get at a family of environments.

    Attributes:
        physics: an instance's `MjModel` and `MjData`.
        report: its observation where it stands, and whether the episode ends there.
        markers: whether observed positions of bodies may become states.
    """

    physics: Callable[[Any], tuple[Any, Any]]
    report: Callable[[Any, Array], tuple[Any, bool]]
    markers: bool


def guess_by(rig: Rig, env: Any, keywords: Mapping[str, Any]) -> Guess:
    still = RobotProbe(rig, env)
    simulator, layout = still.simulator, still.layout
    arguments = arguments_of(simulator)
    terminal, price = _terminal(still, arguments["traits"].home)
    # An angle that joint limits stop must not wrap, even if it is observed on a circle.
    joints = np.searchsorted(simulator.robot.jnt_qposadr, simulator.kept[layout.angles])
    limited, seen_within = simulator.robot.jnt_limited[joints].astype(bool), layout.limits.copy()
    seen_within[layout.angles[limited]] = np.pi / 2
    arguments |= {
        "action_space": env.action_space,
        "observation_space": env.observation_space,
        "to_state": layout.to_state,
        "to_observation": layout.to_observation,
        "periodic": layout.angles[~limited].tolist(),
        "terminal": terminal,
        "traits": dataclasses.replace(
            arguments["traits"],
            step_price=simulator.price + price,
            coarse_models=tuple(
                (step, own + price) for step, own in arguments["traits"].coarse_models
            ),
            seen_within=seen_within if np.isfinite(seen_within).any() else None,
            windings=tuple(layout.angles[limited].tolist()),
            observed=layout.observed,
            starts=_scattered_starts(still),
        ),
    }
    model = Model(**arguments | dict(keywords))
    return Guess(model, partial(_get_state, rig, simulator), partial(_set_state, rig, simulator))


def _scattered_starts(still: RobotProbe) -> Array | None:
    """A demonstration shows one start. That will do, unless the robot is dropped anyhow, or
    has bodies to bring together, which a reset may move."""
    starts, simulator = [], still.simulator
    with quiet():
        for seed in range(STARTS):
            still.env.reset(seed=seed)
            starts.append(_get_state(still.rig, simulator, still.env))
            alike = np.std(starts, axis=0)[: len(simulator.kept)].max() < SCATTER
            if seed == FIRST_STARTS and alike and not simulator.markers:
                return None
    return np.array(starts)


def _get_state(rig: Rig, simulator: Simulator, env: Any) -> Array:
    """The solver's memory of the last step is no part of it, and is wiped."""
    data = rig.physics(env)[1]
    data.qacc_warmstart[:] = 0
    return simulator.state_of(data)


def _set_state(rig: Rig, simulator: Simulator, env: Any, state: Array) -> None:
    robot, data = rig.physics(env)
    data.qpos[:], data.qvel[:], data.act[:] = simulator.unpack(state)
    import_mujoco().mj_forward(robot, data)
    data.qacc_warmstart[:] = 0


class RobotProbe(Keeper):
    """An instance of our own, which reports on any state that it is put in."""

    def __init__(self, rig: Rig, env: Any) -> None:
        self.rig, self.env, self.rows = rig, fresh(env), Rows(env.observation_space)
        low, high = bounds_of(env.action_space, "The environment's action space")
        self.idle = np.clip(0, low, high)
        with quiet():
            self.simulator, self.layout = self._study(self._watch_steps(low, high))

    def pose(self, qpos: Array, qvel: Array, act: Array) -> tuple[Array, bool]:
        """The observation in this state, and whether the episode ends there."""
        robot, data = self.rig.physics(self.env)
        data.qpos[:], data.qvel[:], data.act[:] = qpos, qvel, act
        import_mujoco().mj_forward(robot, data)
        observation, ends = self.rig.report(self.env, self.idle.copy())
        return self.rows.flatten(observation).copy(), ends

    def _watch_steps(self, low: Array, high: Array) -> Simulator:
        """The whole robot's simulator, with the substeps, controls and inputs of a real step."""
        low, high = np.where(np.isfinite(high - low), [low, high], self.idle + np.c_[[-1, 1]])
        actions, controls = np.linspace(low, high, EXAMPLES), []
        self.env.reset(seed=0)
        for action in actions:
            before = self.rig.physics(self.env)[1].time
            over = any(self.env.step(action.copy())[2:4])
            robot, data = self.rig.physics(self.env)
            controls.append(data.ctrl.copy())
            frames = round((data.time - before) / robot.opt.timestep)
            inputs = {name: getattr(data, name).copy() for name in INPUTS}
            if over:
                self.env.reset()
        if robot.nu != len(low) or frames < 1:
            raise InputError("its actions do not go to the motors one to one")
        drive = Drive.fit(actions, np.array(controls))
        return Simulator(robot, frames, np.arange(robot.nq), (), drive, inputs)

    def _study(self, whole: Simulator) -> tuple[Simulator, StateLayout]:
        robot, rng, data = whole.robot, np.random.default_rng(0), self.rig.physics(self.env)[1]
        sizes = np.repeat([1, FAST, 1], [robot.nq, robot.nv, robot.na])
        centre = np.r_[robot.qpos0, np.zeros(robot.nv + robot.na)]
        far, close = (rng.normal(size=(count, len(sizes))) for count in (EXAMPLES, 2 * len(sizes)))
        observations, examples = [], []
        for state in centre + np.vstack([sizes * far, NUDGE * close]):
            observations.append(self.pose(*whole.unpack(state))[0])
            examples.append([getattr(data, name).copy() for name in _Snapshot.__annotations__])
        seen, poses = np.array(observations), _Snapshot(*map(np.array, zip(*examples, strict=True)))

        def layout_of(simulator: Simulator, rescaled: bool = True) -> StateLayout:
            states = simulator.state_of(poses)
            defaults = np.zeros(states.shape[1])
            defaults[: len(simulator.kept)] = robot.qpos0[simulator.kept]
            return StateLayout.infer(states, seen, defaults, self.rows, rescaled)

        unexplained = seen[:, ~layout_of(whole, rescaled=False).observed]
        markers = _markers(poses.xpos, unexplained) if self.rig.markers else ()
        limits = layout_of(whole).limits
        unseen = [p for p in translations(robot) if not limits[p] and not markers]
        simulator = whole.but(kept=np.setdiff1d(whole.kept, unseen), markers=markers)
        return simulator, layout_of(simulator)


@dataclasses.dataclass
class _Snapshot:
    qpos: Array
    qvel: Array
    act: Array
    xpos: Array


def _markers(positions: Array, unexplained: Array) -> tuple[BodyMarker, ...]:
    """The positions of bodies, and the offsets between them, that appear among these columns."""
    found: dict[int, BodyMarker] = {}
    bodies = range(positions.shape[1])
    # Last bodies first: of several at one place, the outermost is the one with a telling name.
    for origin, body, axis in itertools.product([0, *bodies[:0:-1]], bodies[:0:-1], range(3)):
        marker = BodyMarker(body, origin, axis)
        if np.isclose(marker.of(positions[0]), unexplained[0], atol=PRECISION).any():
            found.setdefault(column_of(marker.of(positions), unexplained), marker)
    return tuple(found[column] for column in sorted(found) if column >= 0)


def _terminal(still: RobotProbe, home: Array) -> tuple[Callable[[Array], Array] | None, float]:
    """Where episodes end, and the price of finding that out for a state.

    Health is usually a box, whose faces bisection finds. If not, the environment is asked.
    """
    ask = _Asked(still)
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
    still: RobotProbe

    def __call__(self, x: Array) -> Array:
        rows = np.nan_to_num(np.atleast_2d(x))
        with quiet():
            poses = zip(*self.still.simulator.unpack(rows), strict=True)
            return np.reshape([self.still.pose(*pose)[1] for pose in poses], x.shape[:-1])
