"""A copy of an environment has its dynamics, whatever holds them, and copies are few."""

import copy
import dataclasses
import pickle
import sys

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils import EzPickle

import ioc_gym as ioc
from ioc_gym._runtime import cores
from ioc_gym.models.envs import workers
from ioc_gym.models.envs.copying import env_copy
from ioc_gym.problem.vector import rollout
from pucks import Glider
from systems import box

pytestmark = pytest.mark.filterwarnings("ignore::ioc_gym.errors.ModelWarning")


class Basin(gym.Env):
    observation_space = action_space = box(1, 1)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.state = self.np_random.uniform(-1, 1, 1)
        return self.state, {}

    def step(self, action):
        self.state = self.keep() * self.state + 0.1 * action
        return self.state, 0.0, False, False, {}


class Handle:
    def __del__(self):
        pass


@dataclasses.dataclass
class Config:
    keep: dict


class Enclosing(Basin):
    def __init__(self, how, unused=0):
        self.config = config = Config({"share": 0.9})
        self.keep = {
            "self": lambda: self.config.keep["share"],
            "local": lambda: config.keep["share"],
            "default": lambda env=self: env.config.keep["share"],
        }[how]


class Native(Enclosing):
    def __init__(self, how):
        super().__init__(how)
        self.how, self.handle = how, Handle()


class Forgetful(Basin, EzPickle):
    def __init__(self):
        EzPickle.__init__(self)
        self.config = Config({"share": 0.9})

    def keep(self):
        return self.config.keep["share"]


class Holder(Basin):
    def __init__(self, _):
        self.inner = Forgetful()

    config = property(lambda self: self.inner.config)

    def keep(self):
        return self.inner.keep()


@pytest.mark.parametrize("how", ["self", "local", "default"])
@pytest.mark.parametrize("kind", [Enclosing, Native, Holder])
def test_a_model_has_the_settings_of_the_moment_and_keeps_them(kind, how):
    env = kind(how)
    env.config.keep["share"] = 0.5
    model = ioc.Model.from_env(env)
    env.config.keep["share"] = 0.1
    for each in (model, copy.deepcopy(model), pickle.loads(pickle.dumps(model))):
        assert each.step([1.0], [1.0]) == pytest.approx([0.6])


def test_a_copy_of_a_model_keeps_its_class_among_namesakes():
    def basin(share):
        class Namesake(Basin):
            def keep(self):
                return share

        return Namesake()

    model, _later = ioc.Model.from_env(basin(0.8)), basin(0.3)
    assert copy.deepcopy(model).step([1.0], [0.0]) == pytest.approx([0.8])


def test_a_delayed_actuator_is_refused():
    mujoco = pytest.importorskip("mujoco", minversion="3.5")
    robot = mujoco.MjModel.from_xml_string(
        '<mujoco><worldbody><body><joint name="j"/><geom size="1"/></body></worldbody><actuator>'
        '<motor joint="j" delay="0.01" nsample="8"/></actuator></mujoco>'
    )
    with pytest.raises(ioc.InputError, match="has a delay"):
        ioc.Model.from_mujoco(robot)


def test_copies_on_one_core_are_used_again_and_step_as_new_ones(monkeypatch):
    monkeypatch.setattr(workers, "cores", lambda: 1)
    start, seeds = ioc.model_of(Glider()).traits.copies, np.arange(6)
    first = start(seeds)
    states = first.states.copy()
    first.step(np.ones((6, 1)))
    again = start(seeds)
    assert again.copies is first.copies
    np.testing.assert_array_equal(again.states, states)


def test_workers_may_print_and_are_replaced_after_an_interrupt(monkeypatch):
    class Chatty(gym.Env):
        """A local class travels by value, so that no worker has to import this module."""

        observation_space = action_space = box(1, 9)

        def reset(self, *, seed=None, options=None):
            super().reset(seed=seed)
            self.level = self.np_random.uniform(-1, 1, 1)
            return self.level, {}

        def step(self, action):
            sys.stdout.write("")
            sys.stdout.flush()
            self.level = 0.8 * self.level + action + self.np_random.normal()
            return self.level, 0.0, False, False, {}

    monkeypatch.setattr(workers, "cores", lambda: 2)
    start, seeds = ioc.model_of(Chatty()).traits.copies, np.arange(6)
    actions = np.ones((6, 1))
    expected = (first := start(seeds)).step(actions).following

    def interrupt(_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr("multiprocessing.connection.Connection.recv", interrupt)
        first.step(actions)
    np.testing.assert_array_equal(start(seeds).step(actions).following, expected)


def test_cores_respect_a_limit_that_joblib_knows(monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    assert cores() == 1


class Timed(gym.Env):
    """It says that it has ended after so many steps, and also if it gets too far."""

    observation_space, action_space = box(1), box(1, 1)

    def __init__(self, steps, edge=np.inf):
        self.steps, self.edge = steps, edge

    def reset(self, *, seed=None, options=None):
        self.place, self.age = np.zeros(1), 0
        return self.place, {}

    def step(self, action):
        self.place, self.age = 0.9 * self.place + 0.1 * action, self.age + 1
        return self.place, 0.0, self.age == self.steps or self.place[0] > self.edge, False, {}


@pytest.mark.parametrize(("steps", "edge"), [(12, np.inf), (250, np.inf), (30, 0.6)])
def test_an_ending_that_always_comes_at_one_step_is_a_time_limit(steps, edge):
    model = ioc.model_of(Timed(steps, edge))
    assert (model.traits.time_limit, model.terminates) == (steps, edge < np.inf)
    copies = model.traits.copies(np.zeros(1, int))
    episode = rollout(copies, lambda _: np.zeros((1, 1)), steps)
    assert (episode.ended.sum(), episode.over.sum()) == (0, 1)
    assert ioc.check_model(model, Timed(steps, edge), 300).agrees


def test_an_ending_that_depends_on_the_actions_is_none():
    model = ioc.model_of(Timed(np.inf, 0.3))
    assert (model.traits.time_limit, model.terminates) == (None, True)


def test_a_copy_of_a_robot_holds_one_model_of_its_own():
    robot = gym.make("InvertedPendulum-v5").unwrapped
    other = env_copy(robot)
    assert other.data.model is other.model is not robot.model
