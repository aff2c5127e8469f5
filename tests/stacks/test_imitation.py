import copy
import inspect
import subprocess
import sys

import numpy as np
import pytest
import torch
from gymnasium.wrappers import RescaleAction
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.buffers import ReplayBuffer
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize
from torch.utils import data

import ioc_gym as ioc
from systems import distance, learn, lqr_samples, make

pytest.importorskip("imitation", reason="runs in .venv-imitation")

from imitation.algorithms import base, bc, dagger
from imitation.algorithms.adversarial import common
from imitation.data import rollout, serialize, types
from imitation.policies.replay_buffer_wrapper import ReplayBufferRewardWrapper
from imitation.rewards import reward_nets, reward_wrapper
from imitation.util import logger, util

TRUTH = [1, 0.5, 0.25]


def lqr_venv(copies=2, steps=20):
    return make_vec_env(lambda: make("LQR", max_episode_steps=steps), copies, seed=0)


@pytest.fixture(scope="module")
def trajectories():
    lengths = (1, 3, 9, 30)
    parts = [ioc.demonstrate(make("LQR"), 4, steps, rng=steps) for steps in lengths]
    return [trajectory for part in parts for trajectory in part.to_trajectories()]


@pytest.fixture(scope="module")
def learner(trajectories):
    learner = ioc.CostLearner(demonstrations=trajectories, venv=lqr_venv(), rng=0)
    learner.train()
    return learner


def test_the_classes_are_imitations_own(learner, trajectories):
    assert isinstance(learner, base.DemonstrationAlgorithm)
    assert isinstance(learner.reward_net, reward_nets.RewardNet)
    assert isinstance(learner.logger, logger.HierarchicalLogger)
    assert isinstance(trajectories[0], types.Trajectory)


@pytest.mark.parametrize(
    "convert",
    [
        lambda t: t,
        lambda t: t[-2:],
        rollout.flatten_trajectories,
        lambda t: base.make_data_loader(t, batch_size=32),
        lambda t: list(base.make_data_loader(t, batch_size=32)),
        lambda t: types.TransitionsMinimal(
            *(getattr(rollout.flatten_trajectories(t), k) for k in ("obs", "acts", "infos"))
        ),
    ],
    ids=["unequal trajectories", "two", "transitions", "loader", "batches", "minimal"],
)
def test_every_form_of_demonstrations(trajectories, convert):
    fit = learn(convert(trajectories), lqr_venv())
    assert distance(fit, TRUTH) < 1e-5
    assert fit.verdict == "good"


def test_transitions_keep_their_episodes(trajectories):
    demos = ioc.Demonstrations.of(rollout.flatten_trajectories(trajectories))
    assert demos.episode_lengths.tolist() == [len(t) for t in trajectories]


def test_rollouts_of_the_policy_give_the_cost_back(learner):
    until = rollout.make_min_episodes(6)
    rollouts = rollout.rollout(
        learner.policy, lqr_venv(), until, rng=np.random.default_rng(0), unwrap=False
    )
    assert distance(learn(rollouts, lqr_venv()), TRUTH) < 1e-5


def test_the_policy_is_daggers_expert(learner, tmp_path):
    venv, rng, quiet = lqr_venv(4), np.random.default_rng(0), logger.configure(tmp_path, [])
    spaces = {"observation_space": venv.observation_space, "action_space": venv.action_space}
    cloner = bc.BC(**spaces, rng=rng, custom_logger=quiet, optimizer_kwargs={"lr": 5e-3})
    trainer = dagger.SimpleDAggerTrainer(
        venv=venv,
        scratch_dir=tmp_path,
        expert_policy=learner.policy,
        bc_trainer=cloner,
        rng=rng,
        custom_logger=quiet,
    )
    cloning = {"n_epochs": 20, "progress_bar": False, "log_rollouts_venv": None}
    trainer.train(320, rollout_round_min_timesteps=160, bc_train_kwargs=cloning)
    ours, students = (
        evaluate_policy(p, lqr_venv(10), 10)[0] for p in (learner.policy, trainer.policy)
    )
    assert students == pytest.approx(ours, rel=0.1)


def test_the_learner_is_daggers_student(learner, tmp_path):
    venv, quiet = lqr_venv(), logger.configure(tmp_path, [])
    trainer = dagger.SimpleDAggerTrainer(
        venv=venv, scratch_dir=tmp_path, expert_policy=learner.policy, custom_logger=quiet,
        bc_trainer=ioc.CostLearner(venv=venv), rng=np.random.default_rng(0),
    )  # fmt: skip
    trainer.train(40, rollout_round_min_episodes=2, rollout_round_min_timesteps=40)
    states, actions = lqr_samples(8, 0)
    np.testing.assert_allclose(trainer.policy.predict(states)[0], actions, atol=1e-3)


def test_a_reward_wrapper_outside_vec_normalize_gives_way(trajectories):
    normalised = VecNormalize(lqr_venv(), norm_reward=False)
    venv = reward_wrapper.RewardVecEnvWrapper(normalised, lambda *_: np.full(2, 7.0))
    agent = PPO("MlpPolicy", venv, n_steps=4, batch_size=8, n_epochs=1)
    ioc.CostLearner(demonstrations=trajectories, venv=lqr_venv(), gen_algo=agent).train(8)
    assert agent.rollout_buffer.rewards.max() < 0
    assert venv.step(np.zeros((2, 1)))[1].tolist() == [7, 7]


def test_the_reward_net_in_the_wrapper(learner):
    venv = reward_wrapper.RewardVecEnvWrapper(
        lqr_venv(steps=2), learner.reward_net.predict_processed
    )
    for _ in range(3):
        _, rewards, _, infos = venv.step(np.ones((2, 1), np.float32))
        original = [info["original_env_rew"] for info in infos]
        np.testing.assert_allclose(rewards * np.linalg.norm(TRUTH), original, rtol=1e-5)


def test_the_reward_net_undoes_what_is_beneath_its_wrapper(learner):
    scaled = make_vec_env(lambda: RescaleAction(make("LQR", max_episode_steps=3), -1, 1), 2)
    normalised = VecNormalize(scaled, norm_reward=False)
    venv = reward_wrapper.RewardVecEnvWrapper(normalised, learner.reward_net)
    for _ in range(7):
        _, rewards, _, infos = venv.step(np.full((2, 1), 0.01, np.float32))
        original = [info["original_env_rew"] for info in infos]
        np.testing.assert_allclose(rewards * np.linalg.norm(TRUTH), original, rtol=1e-3)
    stacked = reward_wrapper.RewardVecEnvWrapper(VecFrameStack(lqr_venv(), 2), learner.reward_net)
    with pytest.raises(ValueError, match="VecFrameStack"):
        stacked.step(np.ones((2, 1), np.float32))


def relabelling_sac(venv, reward_fn):
    options = {"replay_buffer_class": ReplayBuffer, "reward_fn": reward_fn}
    return SAC(
        "MlpPolicy", venv, buffer_size=200, learning_starts=999,
        replay_buffer_class=ReplayBufferRewardWrapper, replay_buffer_kwargs=options,
    )  # fmt: skip


def test_the_relabelling_buffer_gives_the_true_reward(learner):
    venv = VecNormalize(lqr_venv(steps=4))
    buffer = relabelling_sac(venv, learner.reward_net.predict_processed).learn(40).replay_buffer
    for normaliser in (None, venv):
        np.random.seed(0)  # noqa: NPY002
        relabelled = buffer.sample(16, env=normaliser).rewards * np.linalg.norm(TRUTH)
        np.random.seed(0)  # noqa: NPY002
        np.testing.assert_allclose(relabelled, buffer.replay_buffer.sample(16).rewards, rtol=1e-3)


def test_the_flow_of_the_bc_tutorial(trajectories, tmp_path):
    venv, calls = lqr_venv(), []
    spaces = {"observation_space": venv.observation_space, "action_space": venv.action_space}
    trainer = ioc.CostLearner(
        **spaces,
        demonstrations=rollout.flatten_trajectories(trajectories),
        rng=np.random.default_rng(0),
        batch_size=32,
        l2_weight=3e-5,
    )
    before = evaluate_policy(trainer.policy, lqr_venv(), 4)[0]
    fit = trainer.train(n_epochs=1, log_rollouts_venv=venv, on_epoch_end=lambda: calls.append(1))
    assert evaluate_policy(trainer.policy, lqr_venv(), 4)[0] > before
    assert (distance(fit, TRUTH) < 1e-5, calls) == (True, [1])
    assert "ioc_gym/LQR-v0" in fit.warnings[0]
    util.save_policy(trainer.policy, tmp_path / "final.th")


def test_the_flow_of_the_adversarial_script(trajectories, tmp_path):
    venv, rounds = lqr_venv(), []
    net = reward_nets.BasicShapedRewardNet(venv.observation_space, venv.action_space)
    agent = PPO("MlpPolicy", venv, n_steps=32, n_epochs=1, seed=0)
    trainer = ioc.CostLearner(
        demonstrations=trajectories, demo_batch_size=64, gen_replay_buffer_capacity=512,
        n_disc_updates_per_round=8, venv=venv, gen_algo=agent, reward_net=net, log_dir=tmp_path,
        custom_logger=logger.configure(tmp_path, ["log"]), rng=0,
    )  # fmt: skip

    def checkpoint(number):
        torch.save(trainer.reward_train, tmp_path / "reward.pt")
        trainer.gen_algo.save(tmp_path / "agent")
        rounds.append(number)

    trainer.train(128, checkpoint)
    assert (rounds, agent.num_timesteps) == ([0, 1], 128)
    steps = rollout.flatten_trajectories(trajectories)
    batch = steps.obs, steps.acts, steps.next_obs, steps.dones
    assert np.corrcoef(net.base.predict(*batch), trainer.reward_test.predict(*batch))[0, 1] > 0.95


def test_a_copy_is_quiet(learner, capfd):
    copy.deepcopy(learner).train()
    assert capfd.readouterr() == ("", "")


def test_every_keyword_of_imitations_is_taken():
    for kind in (bc.BC, common.AdversarialTrainer):
        keywords = dict.fromkeys(inspect.signature(kind).parameters)
        given = {"venv": "ioc_gym/LQR-v0", "demonstrations": lqr_samples(32, 0)}
        budget = dict.fromkeys(list(inspect.signature(kind.train).parameters)[1:])
        assert distance(ioc.CostLearner(**keywords | given).train(**budget), TRUTH) < 1e-5


def test_load_reward_in_a_new_process(learner, tmp_path):
    learner.reward_net.save(tmp_path / "cost.json")
    script = (
        "from imitation.rewards.serialize import load_reward; import ioc_gym, numpy as np;"
        "from stable_baselines3.common.env_util import make_vec_env;"
        "reward = load_reward('ioc_gym', 'cost.json', make_vec_env('ioc_gym/LQR-v0'));"
        "print(reward(np.ones((1, 2)), np.ones((1, 1)), np.ones((1, 2)), np.zeros(1))[0])"
    )
    output = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert float(output.split()[-1]) == pytest.approx(-1.75 / np.linalg.norm(TRUTH))


def test_the_folders_that_imitation_writes(trajectories, tmp_path):
    serialize.save(tmp_path / "rollouts.npz", trajectories)
    expected = ioc.Demonstrations.of(trajectories)
    (shard,) = (tmp_path / "rollouts.npz").glob("*.arrow")
    for path in (tmp_path / "rollouts.npz", shard):
        loaded = ioc.load_demonstrations(path)
        for field in ("observations", "actions", "episode_lengths", "final_observations"):
            np.testing.assert_array_equal(getattr(loaded, field), getattr(expected, field))


def test_a_split_stays_split():
    transitions = rollout.flatten_trajectories(
        ioc.demonstrate(make("LQR"), 8, 5, 0).to_trajectories()
    )
    rows = [*range(5, 15), 22, 31]
    subset = data.Subset(transitions, rows)
    loader = data.DataLoader(transitions, 4, sampler=data.SubsetRandomSampler(rows))
    for part in (subset, loader, data.DataLoader(subset, 5, shuffle=True, drop_last=True)):
        demos = ioc.Demonstrations.of(part)
        np.testing.assert_array_equal(demos.observations, transitions.obs[rows])
        assert demos.episode_lengths.tolist() == [5, 5, 1, 1]
