import sys

import gymnasium as gym
import mujoco
import numpy as np
import pytest

import ioc_gym as ioc
from systems import learn, worst_error

SLIDER = """
<mujoco><option timestep="0.02"/><worldbody>
  <body><joint name="rail" type="slide" axis="1 0 0"/><geom size="0.1" mass="2"/></body>
</worldbody><actuator><motor joint="rail" ctrlrange="-50 50"/></actuator></mujoco>"""


def test_a_users_robot_has_its_joints_names_and_newtons_law(tmp_path):
    (tmp_path / "slider.xml").write_text(SLIDER)
    model = ioc.Model.from_mujoco(tmp_path / "slider.xml", frame_skip=5)
    assert model.names == ("rail", "rail_vel", "rail_motor")
    # Five semi-implicit Euler steps at an acceleration of 3.
    np.testing.assert_allclose(model.step([1, 0], [6]), [1 + 3 * 0.02**2 * 15, 0.3])


def test_exact_weights_come_through_a_robot_without_contacts():
    model = ioc.Model.from_mujoco(mujoco.MjModel.from_xml_string(SLIDER), frame_skip=5)
    features = {name: f"{name}**2" for name in model.names}
    env = ioc.ModelEnv(model, ioc.Cost(model, features, [4, 2, 1], 0.9))
    fit = learn(ioc.demonstrate(env, 8, 20, 0), env)
    assert fit.verdict == "good"
    assert worst_error(fit, [4, 2, 1]) < 1e-4


@pytest.mark.parametrize(
    ("text", "message"),
    [(None, "no file"), ("<mujoco><bad/></mujoco>", "cannot load"), ("<mujoco/>", "no actuators")],
)
def test_bad_robots_are_refused(text, message, tmp_path):
    if text:
        (tmp_path / "robot.xml").write_text(text)
    with pytest.raises(ioc.InputError, match=message):
        ioc.Model.from_mujoco(tmp_path / "robot.xml")


def test_without_the_extra_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "mujoco", None)
    for build in (ioc.Model.from_mujoco, ioc.model_of):
        with pytest.raises(ioc.InputError, match=r"\[mujoco\]"):
            build("Hopper-v5")


@pytest.mark.parametrize("name", ["Pendulum-v1", "MountainCarContinuous-v0"])
def test_an_environment_is_its_own_model(name):
    env = gym.make(name)
    env.reset(seed=0)
    before, model, written = env.unwrapped.state.copy(), ioc.Model.from_env(env), ioc.model_of(env)
    x = np.random.default_rng(0).uniform(written.state_low, written.state_high, (200, 2))
    following = model.step(x, [0.5])
    np.testing.assert_allclose(written.difference(following, written.step(x, [0.5])), 0, atol=1e-6)
    np.testing.assert_array_equal(model.is_terminal(following), written.is_terminal(following))
    np.testing.assert_array_equal(env.unwrapped.state, before)
    assert ioc.check_model(model, env).agrees


class Tank(gym.Env):
    observation_space = action_space = gym.spaces.Box(-9, 9, (1,), np.float64)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.level = self.np_random.uniform(-1, 1, 1)
        return self.level, {}

    def step(self, action):
        self.level = 0.8 * self.level + 0.1 * action
        return self.level, 0.0, False, False, {}


def test_a_state_by_another_name_needs_its_accessors():
    with pytest.warns(UserWarning, match="from_env with accessors"):
        assert not ioc.Model.from_env(Tank()).starts_anywhere
    model = ioc.Model.from_env(
        Tank(), lambda e: e.level, lambda e, x: setattr(e, "level", x), state_names=["h"]
    )
    assert model.state_names == ("h",)
    np.testing.assert_allclose(model.step([[1], [2]], [1]), [[0.9], [1.7]])


def test_a_wrapper_that_changes_the_spaces_is_not_dropped_in_silence():
    with pytest.raises(ioc.InputError, match="changes the spaces"):
        ioc.Model.from_env(
            gym.wrappers.RescaleAction(gym.make("Pendulum-v1"), np.float32(-1), np.float32(1))
        )
