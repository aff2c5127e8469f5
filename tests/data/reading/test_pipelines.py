"""Demonstrations as other libraries hand them over."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import SAC
from stable_baselines3.common.env_util import make_vec_env

import ioc_gym as ioc
from ioc_gym.errors import InputError
from systems import linear_model, lqr_episodes

X, U = lqr_episodes(3, 0, steps=12, noise=0.3)
NESTED = Path(__file__).parents[2] / "fixtures" / "demonstrations_v1_nested.npz"


def assert_follows(demos, env):
    """Each row within an episode comes from the one before it."""
    model = ioc.model_of(env)
    inner = np.setdiff1d(np.arange(len(demos)), np.cumsum(demos.episode_lengths) - 1)
    x = model.to_state(demos.observations)
    errors = model.difference(x[inner + 1], model.step(x[inner], demos.actions[inner]))
    assert np.abs(errors).max() < 1e-4


@pytest.mark.parametrize("flags", [True, False])
def test_a_vector_environment_of_gymnasium(flags):
    envs = gym.make_vec("Pendulum-v1", 3, max_episode_steps=10 if flags else 50)
    envs.action_space.seed(0)
    observations, steps = envs.reset(seed=0)[0], []
    for _ in range(32):
        following, _, terminated, truncated, _ = envs.step(actions := envs.action_space.sample())
        steps.append((observations, actions, terminated, truncated))
        observations = following
    names = ["obs", "actions", "terminated", "truncated"][: 4 if flags else 2]
    log = dict(zip(names, map(np.array, zip(*steps, strict=True)), strict=False))
    demos = ioc.Demonstrations.of(log, "Pendulum-v1")
    assert demos.episode_lengths.tolist() == ([10] * 9 if flags else [32] * 3)
    assert_follows(demos, "Pendulum-v1")


@pytest.mark.parametrize(("size", "steps"), [(1000, 60), (40, 40)])
def test_a_replay_buffer_is_unscaled(size, steps):
    venv = make_vec_env("Pendulum-v1", 2, seed=0, env_kwargs={"max_episode_steps": 8})
    agent = SAC("MlpPolicy", venv, buffer_size=size, learning_starts=99, seed=0).learn(60)
    demos = ioc.Demonstrations.of(agent.replay_buffer)
    assert (len(demos), demos.episode_lengths.max()) == (steps, 8)
    assert_follows(demos, "Pendulum-v1")


@pytest.mark.parametrize("blank", [0, 5, 11, 12, 35])
def test_a_blank_time_costs_no_episode(blank):
    time = np.tile(np.arange(12.0), 3)
    time[blank] = np.nan
    log = {"obs": X[:, :-1].reshape(-1, 2), "actions": U.reshape(-1, 1), "time": time}
    demos = ioc.Demonstrations.of(log)
    assert demos.episode_lengths.tolist() == [12] * 3
    assert f"row {blank} " in demos.notes[0]


def test_a_list_of_steps_keeps_every_coordinate():
    demos = ioc.Demonstrations.of(list(zip(X[0], U[0], strict=False)), linear_model())
    np.testing.assert_array_equal(demos.observations, X[0, :-1])


def test_a_refusal_quotes_the_shapes():
    with pytest.raises(InputError, match=r"\(3, 13, 2\).*\(4, 9, 1\)"):
        ioc.Demonstrations.of((X, np.ones((4, 9, 1))))


def test_nested_observations_are_stored_whole(tmp_path):
    x = np.arange(12.0).reshape(4, 3)
    seen = {"arm": {"q": x[:, :1], "q/dt": x[:, 1:2]}, "goal": x[:, 2:]}
    ioc.Demonstrations.of([(seen, np.ones((3, 1)))]).save(tmp_path / "log.npz")
    for path in (tmp_path / "log.npz", NESTED):
        demos = ioc.load_demonstrations(path)
        np.testing.assert_array_equal(demos.observations["arm"]["q/dt"], x[:3, 1:2])
        np.testing.assert_array_equal(demos.final_observations["goal"], x[3:, 2:])
