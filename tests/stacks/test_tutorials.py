"""The calls of imitation's tutorials, with `CostLearner` for the algorithm's name."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import DummyVecEnv

from ioc_gym import CostLearner
from mazes import balancing, rocking

pytest.importorskip("imitation", reason="runs in .venv-imitation")

from imitation.algorithms import dagger, density, mce_irl
from imitation.data import rollout
from imitation.data.wrappers import RolloutInfoWrapper
from imitation.rewards.reward_nets import BasicRewardNet, BasicShapedRewardNet
from imitation.util.util import make_vec_env
from seals.base_envs import ExposePOMDPStateWrapper
from seals.diagnostics.cliff_world import CliffWorldEnv

# With these a fit takes a second or two, where the search for features and its exam take twenty.
HASTE = {"speed": "velocity**2", "time": "1"}


def batched(expert):
    return lambda observations, *_: (np.array([expert(each) for each in observations]), None)


def setting(name, expert, episodes):
    rng, wrappers = np.random.default_rng(0), [lambda env, _: RolloutInfoWrapper(env)]
    venv = make_vec_env(name, rng=rng, n_envs=2, post_wrappers=wrappers)
    return (
        venv,
        rollout.rollout(batched(expert), venv, rollout.make_min_episodes(episodes), rng),
        rng,
    )


def test_the_quickstart():
    venv, shown, rng = setting("seals:seals/CartPole-v0", balancing, 2)
    trainer = CostLearner(
        observation_space=venv.observation_space,
        action_space=venv.action_space,
        demonstrations=rollout.flatten_trajectories(shown),
        budget=0.4,
        rng=rng,
    )
    assert evaluate_policy(trainer.policy, venv, 2)[0] < 200
    trainer.train(n_epochs=1)
    assert evaluate_policy(trainer.policy, venv, 2)[0] == 500


def test_dagger(tmp_path):
    venv, shown, rng = setting("MountainCar-v0", rocking, 2)
    teacher = CostLearner(demonstrations=shown, venv=venv, features=HASTE, rng=rng)
    teacher.train()
    spaces = {"observation_space": venv.observation_space, "action_space": venv.action_space}
    pupil = CostLearner(**spaces, features=HASTE, rng=rng)
    trainer = dagger.SimpleDAggerTrainer(
        venv=venv, scratch_dir=tmp_path, expert_policy=teacher.policy, bc_trainer=pupil, rng=rng
    )
    trainer.train(300, rollout_round_min_timesteps=300)
    assert evaluate_policy(trainer.policy, venv, 2)[0] > -130


@pytest.mark.parametrize("kind", [BasicRewardNet, BasicShapedRewardNet], ids=["GAIL", "AIRL"])
@pytest.mark.long
def test_the_adversarial_trainers(kind):
    venv, shown, _ = setting("seals:seals/MountainCar-v0", rocking, 4)
    agent, net = PPO("MlpPolicy", venv, n_steps=32), kind(venv.observation_space, venv.action_space)
    trainer = CostLearner(
        demonstrations=shown,
        demo_batch_size=128,
        gen_replay_buffer_capacity=512,
        n_disc_updates_per_round=8,
        venv=venv,
        gen_algo=agent,
        reward_net=net,
    )
    assert trainer.train(128).verdict == "approximate"
    assert agent.num_timesteps == 128
    assert evaluate_policy(trainer.policy, venv, 2)[0] > -130


@pytest.mark.long
def test_density():
    venv, shown, rng = setting("MountainCar-v0", rocking, 2)
    trainer = CostLearner(
        venv=venv,
        rng=rng,
        demonstrations=shown,
        rl_algo=PPO("MlpPolicy", venv, n_steps=32),
        density_type=density.DensityType.STATE_ACTION_DENSITY,
        is_stationary=True,
        kernel="gaussian",
        kernel_bandwidth=0.4,
        standardise_inputs=True,
    )
    trainer.train()
    trainer.train_policy(64, progress_bar=False)
    true, own = (trainer.test_policy(n_trajectories=1, true_reward=each) for each in (True, False))
    assert true["return_mean"] == own["monitor_return_mean"] == -200 != own["return_mean"]


@pytest.mark.long
def test_sqil():
    shown = setting("MountainCar-v0", rocking, 2)[1]
    venv = DummyVecEnv([lambda: gym.make("MountainCar-v0")])
    trainer = CostLearner(venv=venv, demonstrations=shown, policy="MlpPolicy")
    assert evaluate_policy(trainer.policy, venv, 1, warn=False)[0] == -200
    trainer.train(total_timesteps=1_000)
    assert evaluate_policy(trainer.policy, venv, 2, warn=False)[0] > -130


def cliffs():
    return CliffWorldEnv(height=4, horizon=8, width=7, use_xy_obs=True)


@pytest.mark.parametrize("given", ["occupancy", "trajectories"])
@pytest.mark.parametrize("hidden", [[], [256]])
def test_mce_irl(given, hidden, monkeypatch):
    monkeypatch.setattr("ioc_gym.rl.learner.TEACHING_STEPS", 300)
    env, rng = cliffs(), np.random.default_rng(0)
    venv = DummyVecEnv([lambda: ExposePOMDPStateWrapper(cliffs())] * 4)
    venv.seed(0)
    pi = mce_irl.mce_partition_fh(env)[2]
    times = mce_irl.mce_occupancy_measures(env, pi=pi)[1]
    expert = mce_irl.TabularPolicy(env.state_space, env.action_space, pi, rng)
    shown = rollout.generate_trajectories(expert, venv, rollout.make_min_timesteps(4000), rng)
    net = BasicRewardNet(
        env.observation_space, env.action_space, hid_sizes=hidden, use_action=False
    )
    trainer = CostLearner(
        times if given == "occupancy" else shown,
        env,
        net,
        log_interval=250,
        optimizer_kwargs={"lr": 0.01},
        rng=rng,
    )
    result = trainer.train()
    env.draw_value_vec(result)
    if not hidden:  # No line through x and y can tell the cliff from the goal.
        assert list(result.weights) == ["o0", "o1"]
        assert result.verdict in ("approximate", "poor")
        return
    assert np.abs(result.occupancy - times).max() < (1e-3 if given == "occupancy" else 0.2)
    own = rollout.generate_trajectories(trainer.policy, venv, rollout.make_min_timesteps(4000), rng)
    returns = [rollout.rollout_stats(each)["return_mean"] for each in (shown, own)]
    assert returns[1] == pytest.approx(returns[0], abs=2)
    taught = net(torch.as_tensor(env.observation_matrix), None, None, None).detach().numpy()
    assert np.corrcoef(taught, -result.cost.vector)[0, 1] > 0.5


def test_a_wrapper_that_shows_the_state_is_worked_through():
    env = ExposePOMDPStateWrapper(cliffs())
    times = mce_irl.mce_occupancy_measures(cliffs())[1]
    learner = CostLearner(demonstrations=times, venv=env, features="auto")
    learner.train()
    assert learner.policy.observation_space == env.observation_space
    assert learner.warm_start(PPO("MlpPolicy", env), steps=5)
