import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from scipy import stats
from stable_baselines3.common import env_checker
from stable_baselines3.common.env_util import make_vec_env

import ioc_gym as ioc
from ioc_gym.models.registry import true_cost
from systems import make

OURS = [name for name in gym.registry if name.startswith("ioc_gym/")]


@pytest.mark.filterwarnings("ignore:.*(infinity|normalized|symmetric)")
@pytest.mark.parametrize("name", OURS)
def test_passes_both_checkers_and_draws_its_state(name):
    env = gym.make(name, render_mode="rgb_array")
    check_env(env.unwrapped)
    env_checker.check_env(env)
    env.reset(seed=0)
    first = env.render()
    env.reset(seed=1)
    assert first.shape == (256, 256, 3)
    assert not np.array_equal(first, env.render())


@pytest.mark.parametrize(
    ("name", "state", "action", "following", "cost"),
    [
        ("LQR", [1, 2], 3, [1.215, 2.3], 1 + 2 + 2.25),
        ("Temperature", [850], 500, [1100 - 0.28 - 2.268e-11 * (850**4 - 290**4)], 1.4),
        ("InvertedPendulum", [1, 2], 3, [1.02, 1.998 + 0.01 * np.sin(1) + 3 * np.cos(1)], 149),
    ],
)
def test_constants_are_the_papers(name, state, action, following, cost):
    env = make(name, noise=0)
    env.reset(options={"state": state})
    observation, reward, *_ = env.step(np.array([action], np.float32))
    np.testing.assert_allclose(observation, following, rtol=1e-12)
    assert reward == pytest.approx(-cost)


def test_keywords_set_weights_physics_noise_and_starts():
    env = make("LQR", weights=[0, 0, 2], mass=2, noise=[stats.uniform(5, 1e-9)] * 2, start=(7, 7))
    assert env.reset(seed=0)[0].tolist() == [7, 7]
    observation, reward, *_ = env.step(np.ones(1, np.float32))
    np.testing.assert_allclose(observation, [12.7025, 12.05])
    assert reward == -2


@pytest.mark.parametrize(("name", "keywords"), [("Pendulum-v1", {}), ("Pendulum-v1", {"g": 3.0})])
def test_models_of_gymnasium_match_step_for_step(name, keywords):
    env, rng = gym.make(name, **keywords), np.random.default_rng(0)
    cost = true_cost(env)
    observation, _ = env.reset(seed=0)
    for _ in range(200):
        state = cost.model.to_state(observation)
        action = np.clip(2 * np.sign(state[1:]) + rng.normal(size=1), -2, 2).astype(np.float32)
        observation, reward, *_ = env.step(action)
        predicted = cost.model.to_observation(cost.model.step(state, action))
        np.testing.assert_allclose(predicted, observation, atol=2e-6)
        assert cost(state, action) == pytest.approx(-reward, abs=1e-5)


def test_the_mountain_car_matches_through_the_wall_and_to_the_goal():
    env = gym.make("MountainCarContinuous-v0")
    model, walls, done = ioc.model_of(env), 0, False
    env.reset(seed=0)
    state = env.unwrapped.state = np.array([-1.0, -0.05], np.float32)
    while not done:
        action = np.where(state[1:] > 0, 1, -1).astype(np.float32)
        predicted = model.step(state, action)
        state, _, done, truncated, _ = env.step(action)
        np.testing.assert_allclose(predicted, state, atol=2e-7)
        assert (model.is_terminal(predicted), truncated) == (done, False)
        walls += state[0] <= -1.2 + 1e-6
    assert walls


def test_model_of_finds_the_instance_behind_anything():
    x, a = [1.0, 0.0], [0.0]
    for env in (
        gym.make("Pendulum-v1", g=2.0),
        make_vec_env("Pendulum-v1", 2, env_kwargs={"g": 2.0}),
    ):
        assert ioc.model_of(env).step(x, a)[1] == pytest.approx(0.15 * np.sin(1))
    assert ioc.model_of("Pendulum-v1").step(x, a)[1] == pytest.approx(0.75 * np.sin(1))


def test_an_environment_without_a_model_says_what_to_do():
    class Mystery(gym.Env):
        observation_space = action_space = gym.spaces.Box(-1, 1, (1,))

    with pytest.raises(ValueError, match=r"Mystery has no known model.*register_model"):
        ioc.model_of(Mystery())
    with pytest.raises(ValueError, match="Cannot make the environment 'Nothing-v0'"):
        ioc.model_of("Nothing-v0")


@pytest.mark.parametrize("name", ["LQR", "Crane", "Reservoir"])
def test_a_model_holds_no_true_cost(name):
    model = ioc.model_of(gym.make(f"ioc_gym/{name}-v0"))
    assert b"ioc_gym.problem.cost" not in pickle.dumps(model)
