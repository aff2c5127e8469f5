"""Demonstrations as other libraries hand them over."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import SAC
from stable_baselines3.common.buffers import ReplayBuffer, RolloutBuffer
from stable_baselines3.common.env_util import make_vec_env
from torch.utils.data import DataLoader, Subset

import ioc_gym as ioc
from ioc_gym.errors import InputError
from systems import box, linear_model, lqr_episodes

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


def test_a_rollout_buffer_and_one_that_saves_memory():
    rollouts = RolloutBuffer(12, box(2), box(1), n_envs=3)
    frugal = {"optimize_memory_usage": True, "handle_timeout_termination": False}
    replay, zeros = ReplayBuffer(60, box(2), box(1), n_envs=3, **frugal), torch.zeros(3)
    for t in range(12):
        rollouts.add(X[:, t], U[:, t], np.zeros(3), np.full(3, t == 0), zeros, zeros)
        replay.add(X[:, t], X[:, t + 1], U[:, t], np.zeros(3), np.zeros(3), [{}] * 3)
    next(rollouts.get())  # This flattens its arrays.
    for demos in map(ioc.Demonstrations.of, (rollouts, replay)):
        assert demos.episode_lengths.tolist() == [12] * 3
        np.testing.assert_allclose(demos.observations, np.vstack(X[:, :-1]), rtol=1e-6)
    np.testing.assert_allclose(demos.final_observations, X[:, -1], rtol=1e-6)


@pytest.mark.parametrize("batch_size", [None, 4])
def test_a_loader_over_subsets_gives_the_rows_that_it_serves(batch_size):
    class Dataset:
        obs, acts, next_obs = X[0, :-1], U[0], X[0, 1:]

    subset = Subset(Subset(Dataset(), range(2, 12)), [-1, 5, 6, 7, 8])
    demos = ioc.Demonstrations.of(DataLoader(subset, batch_size, shuffle=True))
    np.testing.assert_array_equal(demos.actions, U[0, 7:])


def test_steps_that_repeat_a_terminal_state_are_dropped():
    walk, moves = [0, 4, 8, 12, 12, 12, 12], [1, 1, 1, 0, 2, 3]
    lake = gym.make("FrozenLake-v1", is_slippery=False)
    demos = ioc.Demonstrations.of([(np.array(walk), np.array(moves))] * 3, lake)
    assert demos.episode_lengths.tolist() == [3] * 3
    assert demos.final_observations.tolist() == [[12]] * 3
