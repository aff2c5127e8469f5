from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from PIL import Image

import ioc_gym as ioc
from ioc_gym.cli.main import main
from oracles import lqr_gain
from systems import box, lqr_samples, make

FIXTURES = Path(__file__).parents[1] / "fixtures"
STATES = np.random.default_rng(0).uniform(-1, 1, (6, 2))


def trained(env, episodes=8, steps=20, **options):
    learner = ioc.CostLearner(
        demonstrations=ioc.demonstrate(env, episodes, steps, 0), venv=env, rng=0, **options
    )
    learner.train()
    return learner


@pytest.mark.parametrize("kind", ["riccati", "planner", "table", "mpc"])
def test_every_kind_of_controller_comes_back_the_same(kind, tmp_path):
    env = (
        gym.make("Pendulum-v1")
        if kind == "table"
        else make("LQR" if kind == "riccati" else "InvertedPendulum")
    )
    model, options = ioc.model_of(env), {"refine": False} if kind == "table" else {}
    policy = (
        ioc.MPC(model, env.unwrapped.cost, 9) if kind == "mpc" else trained(env, **options).policy
    )
    policy.save(tmp_path / "policy.npz")
    loaded, seen = ioc.load_policy(tmp_path / "policy.npz"), model.to_observation(STATES)
    assert type(loaded.controller) is type(policy.controller)
    np.testing.assert_array_equal(loaded.predict(seen)[0], policy.predict(seen)[0])


def test_the_cost_carries_to_other_dynamics(tmp_path):
    learner, heavy = trained(make("LQR")), make("LQR", mass=3)
    learner.policy.save(tmp_path / "policy.npz")
    expected = ioc.MPC(ioc.model_of(heavy), heavy.unwrapped.cost, 400).predict(STATES)[0]
    for policy in (learner.policy_for(heavy), ioc.load_policy(tmp_path / "policy.npz", heavy)):
        np.testing.assert_allclose(policy.predict(STATES)[0], expected, atol=1e-5)


def test_stored_policies_still_open():
    assert isinstance(ioc.load_policy(FIXTURES / "policy_v1.npz"), ioc.NetworkPolicy)
    stored = np.load(FIXTURES / "controller_v1_actions.npy")
    np.testing.assert_allclose(
        ioc.load_policy(FIXTURES / "controller_v1.npz").predict(STATES)[0], stored, atol=1e-3
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"ioc_gym_controller_version": 9}, "Upgrade"),
        ({"actor/parameters": np.zeros(3)}, "damaged"),
        ({"track/mean": np.zeros(9)}, "damaged"),
        ({"horizon": 10**12}, "damaged"),
        ({"cost": np.zeros(4, np.uint8)}, "damaged"),
        ({"states": np.array([None])}, "pickle"),
    ],
)
def test_a_bad_file_gets_a_clear_error(change, message, tmp_path):
    np.savez(tmp_path / "bad.npz", **dict(np.load(FIXTURES / "controller_v1.npz")) | change)
    with pytest.raises(ioc.InputError, match=message):
        ioc.load_policy(tmp_path / "bad.npz")


def test_fit_then_run_with_a_video(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    ioc.Demonstrations(*lqr_samples(64, 0)).save("demos.npz")
    env = ["--env", "ioc_gym/LQR-v0"]
    options = ["--feature", "auto", "--budget", "0.4", "--policy", "p.npz"]
    assert main(["fit", "demos.npz", *env, *options]) == 0
    expected = -STATES @ lqr_gain([1, 0.5, 0.25]).T
    np.testing.assert_allclose(ioc.load_policy("p.npz").predict(STATES)[0], expected, atol=1e-5)
    assert main(["run", "p.npz", *env, "--steps", "20", "--video", "out.gif"]) == 0
    assert "Episode 2: return -" in capsys.readouterr().out
    assert Image.open("out.gif").n_frames == 10


def test_version_2_opens_with_the_noise_of_its_expert():
    policy = ioc.load_policy(Path(__file__).parents[1] / "fixtures/controller_v2.npz")
    assert policy.predict(np.array([0, 4, 14]), deterministic=True)[0].tolist() == [0, 0, 1]
    assert policy.task.noise.temperature > 0


def test_version_3_opens_with_its_goal():
    def step(x, a):
        return np.concatenate([x[..., :2] + 0.1 * a, x[..., 2:]], axis=-1)

    names = ["puck_x", "puck_y", "goal_x", "goal_y"]
    model = ioc.Model(step, box(4), box(2, 1), state_names=names)
    policy = ioc.load_policy(FIXTURES / "controller_v3.npz", model)
    x = np.array([[0.3, -0.2, -0.4, 0.5], [0, 0, 0.8, 0.1]])
    for _ in range(30):
        x = step(x, policy.predict(x)[0])
    np.testing.assert_allclose(x[:, :2], x[:, 2:], atol=0.06)


@pytest.mark.parametrize("lost", ["skill/units", "track/mean", "actor/sizes"])
def test_a_part_of_an_actor_critic_is_damage_and_is_not_practised_anew(tmp_path, lost):
    arrays = dict(np.load(FIXTURES / "controller_v1_robot.npz"))
    del arrays[lost]
    np.savez(path := tmp_path / "robot.npz", **arrays)
    with pytest.raises(ioc.InputError, match="damaged"):
        ioc.load_policy(path, "InvertedPendulum-v5")
