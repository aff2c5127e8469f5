"""`vec_env` beside copies of the environment, and the agent that trains on it."""

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import VecEnv

import ioc_gym as ioc
from stoves import Stove


def test_it_steps_pays_and_restarts_as_the_environment_does():
    env = gym.make("ioc_gym/CartPole-v0", max_episode_steps=3).unwrapped
    model, cost = env.model, env.cost
    vector = ioc.vec_env(gym.wrappers.TimeLimit(env, 3), copies=4, seed=0)
    assert isinstance(vector, VecEnv)
    seen, total, actions = vector.reset(), 0, np.full((4, 1), 0.3)
    for step in range(3):
        x = model.to_state(seen)
        seen, rewards, dones, infos = vector.step(actions)
        np.testing.assert_allclose(rewards, -cost(x, actions), rtol=1e-5)
        assert dones.tolist() == [step == 2] * 4
        total += rewards
    last = np.array([info["terminal_observation"] for info in infos])
    np.testing.assert_allclose(model.to_state(last), model.step(x, actions), atol=0.05)
    np.testing.assert_allclose([info["episode"]["r"] for info in infos], total, rtol=1e-5)
    assert all(info["TimeLimit.truncated"] for info in infos)
    assert np.abs(seen - last).max() > 0


def test_a_seed_fixes_it_and_the_environment_is_left_alone():
    env = gym.make("ioc_gym/Reactor-v0")
    before = env.reset(seed=0)[0]

    def run(seed):
        vector = ioc.vec_env(env, copies=3, seed=seed)
        return np.array([vector.reset(), vector.step(np.zeros((3, 1)))[0]])

    np.testing.assert_array_equal(run(1), run(1))
    assert len(np.unique(np.r_[run(1), run(2)][..., 0])) == 12
    np.testing.assert_allclose(env.unwrapped.state, before, rtol=1e-6)


def test_it_keeps_to_the_wrappers_and_can_be_given_back_as_an_environment():
    env = gym.wrappers.RescaleAction(gym.make("Pendulum-v1"), 0, 1)
    cost = ioc.Cost(
        ioc.model_of(env), {"effort": f"{ioc.model_of(env).action_names[0]}**2"}, [1], 1
    )
    vector = ioc.vec_env(env, cost, copies=2, seed=0)
    vector.reset()
    assert vector.step(np.array([[0.5], [1.0]]))[1] == pytest.approx([0, -4], abs=1e-5)
    assert ioc.model_of(vector).view == cost.model.view


@pytest.mark.filterwarnings("ignore:.*has no fast model")
def test_copies_serve_where_only_the_environment_knows_the_step_or_the_reward():
    cost = ioc.Cost(ioc.model_of(Stove()), {"effort": "a0**2"}, [1], 0.9)
    own, paid = (ioc.vec_env(Stove(), each, copies=2, seed=0) for each in (None, cost))
    np.testing.assert_array_equal(own.reset(), paid.reset())
    seen, rewards, *_ = own.step(actions := np.full((2, 1), 0.5))
    np.testing.assert_allclose(rewards, -np.abs(seen[:, 0] - seen[:, 1]), rtol=1e-6)
    assert paid.step(actions)[1].tolist() == [-0.25] * 2


def test_a_model_needs_a_cost():
    with pytest.raises(ioc.InputError, match="Pass cost="):
        ioc.vec_env(ioc.model_of("ioc_gym/LQR-v0"))


@pytest.mark.once
def test_the_default_agent_learns_in_raw_units_and_is_stored_with_them(tmp_path):
    env = gym.make("ioc_gym/Reactor-v0", max_episode_steps=50)
    shown, features = ioc.demonstrate(env, 8, 20, 0), env.unwrapped.cost.features
    learner = ioc.CostLearner(demonstrations=shown, venv=env, features=features, rng=0)
    learner.train()

    def loss(policy):
        return -evaluate_policy(policy, ioc.vec_env(env, copies=16, seed=0), 16)[0]

    best, untrained = loss(learner.policy), loss(learner.train_policy(1))
    agent = learner.train_policy(60_000)
    trained = loss(agent)
    assert trained - best < 0.2 * (untrained - best)
    agent.save(tmp_path / "agent.zip")
    assert loss(PPO.load(tmp_path / "agent.zip", device="cpu")) == trained
