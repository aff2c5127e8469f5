"""Third parties' environments."""

import pickle

import gymnasium as gym
import mujoco
import numpy as np
import pytest

import ioc_gym as ioc
from ioc_gym.data.summary import summarise
from ioc_gym.models.registry import make
from ioc_gym.models.robots.engines import Threaded

pytestmark = pytest.mark.filterwarnings("ignore::ioc_gym.errors.ModelWarning")


def test_a_box2d_world_is_left_as_it_was():
    env, untouched = (gym.make("LunarLanderContinuous-v3", gravity=-7.0) for _ in range(2))
    for each in (env, untouched):
        each.reset(seed=0)
    model = ioc.model_of(env)
    assert ioc.check_model(model, env, steps=100).agrees
    assert not ioc.check_model(model, "LunarLanderContinuous-v3", steps=100).agrees
    ioc.Model.from_env(env)
    env.unwrapped.gravity = untouched.unwrapped.gravity = -3.0
    assert ioc.check_model(pickle.loads(pickle.dumps(ioc.model_of(env))), env, steps=50).agrees
    idle = np.zeros(2, np.float32)
    np.testing.assert_array_equal(env.step(idle)[0], untouched.step(idle)[0])


@pytest.mark.parametrize("task", ["cartpole-swingup", "cheetah-run", "walker-walk"])
def test_dm_control_has_fast_models_that_read_its_dicts(task, tmp_path):
    env = make(f"dm_control/{task}-v0")
    model, seen = ioc.model_of(env), env.reset(seed=3)[0]
    assert model.starts_anywhere
    for action in np.random.default_rng(0).uniform(-1, 1, (10, model.n_actions)):
        expected = model.to_observation(model.step(model.to_state(seen), action))
        seen = env.step(action)[0]
        for key, values in seen.items():
            np.testing.assert_allclose(expected[key], values, atol=1e-4)
    ioc.Cost(model, {"time": "1"}, [1], 0.9).save(tmp_path / "cost.json")
    assert ioc.load_cost(tmp_path / "cost.json").model.names == model.names


def test_dm_controls_observations_may_be_logged_as_flat_rows():
    env, rng = make("dm_control/cartpole-swingup-v0"), np.random.default_rng(0)
    actions = rng.uniform(-1, 1, (40, 1))
    seen = [env.reset(seed=0)[0], *(env.step(action)[0] for action in actions)]
    rows = np.array([np.hstack(list(each.values())) for each in seen])
    right, wrong = (ioc.Demonstrations.of([(each, actions)]) for each in (rows, 3 * rows))
    assert summarise(right, model := ioc.model_of(env)).agreement == "good"
    assert "no state gives" in " ".join(summarise(wrong, model).warnings)


def test_a_target_that_each_reset_moves_in_the_model_is_not_dropped():
    assert not ioc.model_of("dm_control/reacher-easy-v0").starts_anywhere


@pytest.mark.parametrize("name", ["Hopper-v5", "Reacher-v5"])
def test_the_engine_for_mujoco_3_steps_as_the_batched_one_does(name, monkeypatch):
    model, rng = ioc.model_of(name), np.random.default_rng(0)
    x = model.traits.home + 0.1 * rng.normal(size=(9, model.n_states))
    x[0, 1], a = 1e12, rng.uniform(-1, 1, (9, model.n_actions))
    monkeypatch.setattr("ioc_gym.models.robots.simulator.engine_for", Threaded)
    other = pickle.loads(pickle.dumps(model)).dynamics(x, a)
    np.testing.assert_allclose(other, model.dynamics(x, a), atol=1e-12)
    assert np.isnan(other).all(axis=1).tolist() == [True] + 8 * [False]


@pytest.mark.parametrize(
    ("joint", "actuator", "flags"),
    [("hinge", "pid", ""), ("ball", "orientation", ""), ("hinge", "position", 'sleep="enable"')],
)
def test_actuators_with_several_controls_and_robots_that_sleep(joint, actuator, flags):
    robot = mujoco.MjModel.from_xml_string(
        f'<mujoco><option><flag {flags}/></option><worldbody><body><joint name="j" type="{joint}"/>'
        '<geom size="1"/></body></worldbody>'
        f'<actuator><{actuator} joint="j" kp="9"/></actuator></mujoco>'
    )
    model, data = ioc.Model.from_mujoco(robot, 3), mujoco.MjData(robot)
    before, data.ctrl[:] = np.r_[data.qpos, data.qvel, data.act], np.linspace(0.2, 0.5, robot.nu)
    mujoco.mj_step(robot, data, 3)
    np.testing.assert_allclose(model.step(before, data.ctrl), np.r_[data.qpos, data.qvel, data.act])
