"""The model of an environment round a MuJoCo robot, learnt from how an instance of it behaves.

Nothing here knows any one environment. A few real steps show what reaches the simulator. Then a
probe of it is put in many states, and what it observes there, and whether it ends the episode,
give the maps that a model needs. All that is a guess, until `verification` has tested it.
"""

from __future__ import annotations

import abc
import dataclasses
import itertools
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from ioc_gym._runtime import FLOAT32_VALUE, Array
from ioc_gym.errors import InputError
from ioc_gym.models.envs.copying import fresh
from ioc_gym.models.envs.parcel import Keeper
from ioc_gym.models.envs.walk import RUNAWAY
from ioc_gym.models.layout import StateLayout, column_of
from ioc_gym.models.robots.engines import import_mujoco, quiet
from ioc_gym.models.robots.robot import arguments_of, traits_of, translations
from ioc_gym.models.robots.simulator import BodyMarker, Drive, Simulator
from ioc_gym.models.rows import Rows
from ioc_gym.models.verification import Guess
from ioc_gym.problem.model import Model
from ioc_gym.problem.spaces import bounds_of

EXAMPLES = 40  # With this many, every velocity is seen both within and beyond any usual clip.
FAST = 15  # the standard deviation of those examples' velocities
NUDGE = 0.1  # and that of the changes between further ones, which lie close together
HALVINGS = 55  # of the way to a state that has run away, to find a limit of health
TRIALS = 200  # states on which those limits must predict the end of an episode
ASKING_PRICE = 2000  # of asking the environment itself about one state: some 60 microseconds
STARTS, FIRST_STARTS, SCATTER = 200, 8, 0.5  # resets to keep, if the first spread by so much
INPUTS = ("qfrc_applied", "xfrc_applied", "mocap_pos", "mocap_quat", "eq_active")  # of `MjData`

Terminal = Callable[[Array], Array]


class RobotProbe(Keeper, abc.ABC):
    """An instance of our own, which reports on any state that it is put in.

    A subclass knows how to get at one family of environments.
    """

    has_markers = True  # whether observed positions of bodies may become states

    def __init__(self, env: Any) -> None:
        self.env = fresh(env)
        low, high = bounds_of(env.action_space, "The environment's action space")
        self.idle = np.clip(0, low, high)
        with quiet():
            self.simulator = self._watch_steps(low, high)
            self.simulator, self.layout = self._study(self.simulator)

    @abc.abstractmethod
    def physics(self, env: Any) -> tuple[Any, Any]:
        """An instance's `MjModel` and `MjData`."""

    @abc.abstractmethod
    def report(self) -> tuple[Any, bool]:
        """Our instance's observation where it stands, and whether the episode ends there."""

    @classmethod
    def guess(cls, env: Any, keywords: Mapping[str, Any]) -> Guess:
        probe = cls(env)
        simulator, layout = probe.simulator, probe.layout
        arguments = arguments_of(simulator)
        terminal, price = _terminal(probe.is_terminal, simulator.home)
        # An angle that joint limits stop must not wrap, even if it is observed on a circle.
        joints = np.searchsorted(simulator.robot.jnt_qposadr, simulator.kept[layout.angles])
        limited, limits = simulator.robot.jnt_limited[joints].astype(bool), layout.limits.copy()
        limits[layout.angles[limited]] = np.pi / 2
        arguments |= {
            "action_space": env.action_space,
            "observation_space": env.observation_space,
            "to_state": layout.to_state,
            "to_observation": layout.to_observation,
            "periodic": layout.angles[~limited].tolist(),
            "terminal": terminal,
        }
        traits = traits_of(
            simulator,
            price,
            seen_within=limits if np.isfinite(limits).any() else None,
            windings=tuple(layout.angles[limited].tolist()),
            observed=layout.observed,
            starts=probe.scattered_starts(),
        )
        model = Model(**arguments | dict(keywords), traits=traits)
        return Guess(model, probe.get_state, probe.set_state)

    def get_state(self, env: Any) -> Array:
        """An instance's state. The solver's warm start is no part of that, and is wiped."""
        data = self.physics(env)[1]
        data.qacc_warmstart[:] = 0
        return self.simulator.state_of(data)

    def set_state(self, env: Any, state: Array) -> None:
        robot, data = self.physics(env)
        data.qpos[:], data.qvel[:], data.act[:] = self.simulator.unpack(state)
        import_mujoco().mj_forward(robot, data)
        data.qacc_warmstart[:] = 0

    def pose(self, state: Array) -> tuple[Any, bool]:
        """Put our instance in a state, and return its `report`."""
        self.set_state(self.env, state)
        return self.report()

    def is_terminal(self, x: Array) -> Array:
        with quiet():
            ends = [self.pose(state)[1] for state in np.nan_to_num(np.atleast_2d(x))]
        return np.reshape(ends, x.shape[:-1])

    def scattered_starts(self) -> Array | None:
        """The states after some resets, or None if a demonstration's own start will do.

        It will not if the robot is dropped anyhow, or has bodies to bring together, which a reset
        may move.
        """
        starts = []
        with quiet():
            for seed in range(STARTS):
                self.env.reset(seed=seed)
                starts.append(self.get_state(self.env))
                alike = np.std(starts, axis=0)[: len(self.simulator.kept)].max() < SCATTER
                if seed == FIRST_STARTS and alike and not self.simulator.markers:
                    return None
        return np.array(starts)

    def _watch_steps(self, low: Array, high: Array) -> Simulator:
        """The whole robot's simulator, with the substeps, controls and inputs of a real step."""
        low, high = np.where(np.isfinite(high - low), [low, high], self.idle + np.c_[[-1, 1]])
        actions, controls = np.linspace(low, high, EXAMPLES), []
        self.env.reset(seed=0)
        for action in actions:
            before = self.physics(self.env)[1].time
            over = any(self.env.step(action.copy())[2:4])
            robot, data = self.physics(self.env)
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
        """The simulator whose state is what the observations show, and how they show it."""
        robot, rng, data = whole.robot, np.random.default_rng(0), self.physics(self.env)[1]
        sizes = np.repeat([1, FAST, 1], [robot.nq, robot.nv, robot.na])
        far, close = (rng.normal(size=(count, len(sizes))) for count in (EXAMPLES, 2 * len(sizes)))
        rows, examples = Rows(self.env.observation_space), []
        for state in whole.home + np.vstack([sizes * far, NUDGE * close]):
            examples.append((rows.row(self.pose(state)[0]), whole.state_of(data), data.xpos.copy()))
        seen, states, positions = map(np.array, zip(*examples, strict=True))

        layout = StateLayout(states, seen, rows.space)
        unexplained = seen[:, layout.rescaled | ~layout.observed]
        markers = _markers(positions, unexplained) if self.has_markers else ()
        unseen = [p for p in translations(robot) if not layout.limits[p] and not markers]
        simulator = dataclasses.replace(whole, kept=np.delete(whole.kept, unseen), markers=markers)
        marked = [marker.of(positions) for marker in markers]
        states = np.column_stack([np.delete(states, unseen, axis=1), *marked])
        return simulator, StateLayout(states, seen, rows.space, simulator.home)


def _markers(positions: Array, unexplained: Array) -> tuple[BodyMarker, ...]:
    """The positions of bodies, and the offsets between them, that appear among these columns."""
    found: dict[int, BodyMarker] = {}
    bodies = range(positions.shape[1])
    # Last bodies first: of several at one place, the outermost is the one with a telling name.
    for origin, body, axis in itertools.product([0, *bodies[:0:-1]], bodies[:0:-1], range(3)):
        marker = BodyMarker(body, origin, axis)
        if np.isclose(marker.of(positions[0]), unexplained[0], atol=FLOAT32_VALUE).any():
            found.setdefault(column_of(marker.of(positions), unexplained), marker)
    return tuple(found[column] for column in sorted(found) if column >= 0)


def _terminal(ask: Terminal, home: Array) -> tuple[Terminal | None, float]:
    """Where episodes end, and the price of finding that out for a state.

    Health is usually a box, whose faces bisection finds. If not, the environment is asked.
    """
    faces = np.array([[_face(ask, home, i, sign) for i in range(len(home))] for sign in (-1, 1)])
    box, rng = partial(_outside, faces), np.random.default_rng(0)
    reach = np.where(np.isfinite(faces), np.abs(faces - home), 1).min(axis=0)
    trials = home + reach * rng.normal(size=(TRIALS, len(home))) * rng.uniform(size=(TRIALS, 1))
    if not np.array_equal(box(trials), ask(trials)):
        return ask, ASKING_PRICE
    return box if np.isfinite(faces).any() else None, 0


def _face(ends: Terminal, home: Array, axis: int, sign: int) -> float:
    """The value of one coordinate at which episodes end, on the way from `home` along it."""
    step, inside, outside = sign * np.eye(len(home))[axis], 0.0, RUNAWAY
    if not ends(home + outside * step):
        return sign * np.inf
    for _ in range(HALVINGS):
        middle = (inside + outside) / 2
        inside, outside = (inside, middle) if ends(home + middle * step) else (middle, outside)
    return home[axis] + sign * outside


def _outside(faces: Array, x: Array) -> Array:
    return np.asarray(((x <= faces[0]) | (x >= faces[1])).any(axis=-1))
