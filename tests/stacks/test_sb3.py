import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.logger import configure
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.vec_env import VecNormalize
from torch.utils.data import DataLoader, TensorDataset

import ioc_gym as ioc
from oracles import lqr_gain
from systems import data_warnings, distance, learn, lqr_samples, make, unit

FIXTURES = Path(__file__).parents[1] / "fixtures"
TRUTH = [1, 0.5, 0.25]
SCALE = np.linalg.norm(TRUTH)


def lqr_learner(**options):
    learner = ioc.CostLearner(
        demonstrations=lqr_samples(256, 0), venv=make("LQR"), rng=0, **options
    )
    return learner, learner.train()


def test_mpc_is_a_policy_for_any_batch_size():
    cost = make("LQR", max_action=2.0).unwrapped.cost
    policy, states = ioc.MPC(cost.model, cost), np.random.default_rng(0).uniform(-0.3, 0.3, (5, 2))
    expected = -states @ lqr_gain(TRUTH).T
    assert isinstance(policy, BasePolicy)
    for rows in (slice(5), 0, slice(2), slice(2, 4)):
        np.testing.assert_allclose(policy.predict(states[rows])[0], expected[rows], atol=1e-4)
    np.testing.assert_allclose(policy(torch.tensor(states)), expected, atol=1e-4)
    assert policy.predict(np.array([50.0, 0]))[0] == -2
    with pytest.raises(ValueError, match="shape"):
        policy.predict(np.zeros(3))


def test_the_policy_matches_the_expert_in_evaluate_policy_across_resets():
    env = make("InvertedPendulum")
    learner = ioc.CostLearner(demonstrations=ioc.demonstrate(env, 32, 4, 0), venv=env, rng=0)
    learner.train()

    def returns(policy, copies):
        venv = make_vec_env(lambda: make("InvertedPendulum", max_episode_steps=6), copies, seed=0)
        return evaluate_policy(policy, venv, 3 * copies, return_episode_rewards=True)[0]

    def cold(observations, **_):
        return ioc.MPC(env.unwrapped.model, env.unwrapped.cost).predict(observations)

    expert = type("Expert", (), {"predict": staticmethod(cold)})
    for copies in (3, 1):
        np.testing.assert_allclose(
            returns(learner.policy, copies), returns(expert, copies), rtol=1e-5
        )


def test_batches_and_loaders_are_taken_as_demonstrations():
    states, actions = (torch.tensor(array) for array in lqr_samples(100, 0))
    batches = [
        {"obs": s, "acts": a} for s, a in zip(states.split(32), actions.split(32), strict=True)
    ]
    loader = DataLoader(TensorDataset(states, actions), batch_size=32, shuffle=True)
    for demonstrations in (batches, iter(batches), loader):
        fit = learn(demonstrations, make("LQR"))
        assert distance(fit, TRUTH) < 1e-6
        assert not data_warnings(fit)


def test_new_demonstrations_give_a_new_cost_and_policy():
    learner, _ = lqr_learner()
    before = learner.policy.predict(np.ones(2))[0]
    learner.set_demonstrations(lqr_samples(64, 1, weights=(9, 1, 1)))
    assert distance(learner.train(n_epochs=3), (9, 1, 1)) < 1e-6
    assert learner.policy.predict(np.ones(2))[0] != before


def test_order_of_calls_is_explained():
    learner = ioc.CostLearner(demonstrations=None, venv="ioc_gym/LQR-v0")
    with pytest.raises(ValueError, match="set_demonstrations"):
        learner.train()
    with pytest.raises(ValueError, match=r"train\(\) first"):
        _ = learner.policy


def test_the_learner_does_not_depend_on_the_environments_weights():
    fit = learn(lqr_samples(64, 0), make("LQR", weights=(1, 30, 900)))
    assert distance(fit, TRUTH) < 1e-6


def test_logging_is_silent_unless_a_logger_is_given(tmp_path, capfd):
    learner, _ = lqr_learner()
    learner.logger.record("key", 1)
    learner.logger.dump()
    assert capfd.readouterr() == ("", "")
    lqr_learner(custom_logger=configure(str(tmp_path), ["csv"]))
    assert "ioc/weights/effort" in (tmp_path / "progress.csv").read_text()


def test_rewards_are_minus_the_cost():
    learner, fit = lqr_learner()
    env = ioc.LearnedReward(make("LQR"), fit.cost)
    state, _ = env.reset(seed=0)
    action = np.array([500], np.float32)  # Beyond the bound.
    following, reward, _, _, info = env.step(action)
    assert reward == pytest.approx(info["original_env_rew"] / SCALE)
    batch = state[None], action[None], following[None], np.zeros(1, bool)
    for function in (
        learner.reward_net,
        learner.reward_train.predict_processed,
        learner.reward_test.predict,
    ):
        np.testing.assert_allclose(function(*batch), [reward], rtol=1e-6)
    assert learner.reward_net(*map(torch.tensor, batch)).shape == (1,)


def test_shaping_turns_the_reward_into_minus_the_advantage():
    env = make("LQR", noise=0)
    learner = ioc.CostLearner(demonstrations=lqr_samples(64, 0), venv=env, shaping=True)
    shaped = ioc.LearnedReward(env, (fit := learner.train()).cost, potential=fit.value)
    for error, sign in ((0, 0), (1, -1)):
        state, _ = shaped.reset(seed=0)
        action = error - lqr_gain(TRUTH) @ state
        following, reward, *_ = shaped.step(action)
        assert np.sign(round(reward, 8)) == sign
    batch = state[None], action[None], following[None], np.ones(1, bool)
    assert learner.reward_train(*batch) == pytest.approx(reward)
    assert learner.reward_test(*batch) == pytest.approx(-fit.cost(state, action))


@pytest.mark.parametrize("normalised", [False, True])
def test_train_policy_sees_only_the_recovered_cost(normalised):
    venv = make_vec_env(lambda: make("LQR", weights=(0, 0, 1e6), max_episode_steps=7), 2)
    agent = SAC("MlpPolicy", VecNormalize(venv) if normalised else venv, learning_starts=1000)
    learner, fit = lqr_learner(rl_algo=agent)
    before = agent.get_env()
    assert learner.train_policy(40) is agent
    buffer = agent.replay_buffer
    expected = -fit.cost(buffer.observations[:20], 100 * buffer.actions[:20])
    np.testing.assert_allclose(buffer.rewards[:20], expected, rtol=1e-3)
    assert agent.get_env() is before


def test_total_timesteps_trains_the_generator():
    agent = PPO("MlpPolicy", make("LQR"), n_steps=64)
    learner, _ = lqr_learner(rl_algo=agent)
    learner.train(128)
    assert agent.num_timesteps == 128


@pytest.fixture(scope="module")
def network():
    return lqr_learner()[0].reconstruct_policy(steps=1000)


def test_the_reconstructed_network_is_near_optimal_and_survives_a_file(network, tmp_path):
    states, actions = lqr_samples(200, 1)
    predicted = network.predict(states)[0]
    assert isinstance(network, BasePolicy)
    assert network.hidden == (128, 64)
    assert np.abs(predicted - actions).mean() < 0.02 * actions.std()
    network.save(tmp_path / "policy")
    np.testing.assert_array_equal(
        ioc.NetworkPolicy.load(tmp_path / "policy").predict(states)[0], predicted
    )


def test_the_bellman_residual_halves_the_pull_of_wrong_actions():
    learner, _ = lqr_learner()
    states, actions = lqr_samples(256, 0)
    learner.set_demonstrations((states, actions + 1))
    offsets = learner.reconstruct_policy(steps=600).predict(states)[0] - actions
    assert offsets.mean() == pytest.approx(0.5, abs=0.05)


def test_policy_files(tmp_path):
    action = ioc.NetworkPolicy.load(FIXTURES / "policy_v1.npz").predict(np.array([1.0, 0]))[0]
    assert action == pytest.approx(-lqr_gain(TRUTH)[0, 0], abs=0.1)
    np.savez(tmp_path / "new.npz", ioc_gym_policy_version=99)
    (tmp_path / "cut.npz").write_bytes((FIXTURES / "policy_v1.npz").read_bytes()[:500])
    for name, message in (("new.npz", "version 99"), ("cut.npz", "damaged")):
        with pytest.raises(ValueError, match=message):
            ioc.NetworkPolicy.load(tmp_path / name)


NEW_PROCESS = """
import sys
from ioc_gym.cli.main import main

found = {"scipy before the fit": "scipy" in sys.modules}
found["status"] = main("fit d.npz --env ioc_gym/LQR-v0".split())
found["torch after the fit"] = "torch" in sys.modules

import json, gymnasium as gym, ioc_gym as ioc

model = ioc.model_of(gym.make("ioc_gym/LQR-v0", mass=0.5))
found["action"] = float(ioc.MPC(model, ioc.load_cost("cost.json")).predict([1.0, 0.0])[0][0])
print(json.dumps(found))
"""


@pytest.fixture(scope="module")
def new_process(tmp_path_factory):
    """One serves two tests, since its imports take seconds."""
    folder = tmp_path_factory.mktemp("process")
    lqr_learner()[1].cost.save(folder / "cost.json")
    ioc.Demonstrations(*lqr_samples(32, 0)).save(folder / "d.npz")
    output = subprocess.check_output([sys.executable, "-c", NEW_PROCESS], cwd=folder, text=True)
    return json.loads(output.splitlines()[-1])


def test_a_saved_cost_drives_mpc_on_other_dynamics_in_a_new_process(new_process):
    gain = lqr_gain(unit(TRUTH), B=np.array([[0.01], [0.2]]))
    assert new_process["action"] == pytest.approx(-gain[0, 0], abs=1e-5)


def test_help_and_fit_do_not_import_torch(new_process):
    assert not new_process["scipy before the fit"]
    assert new_process["status"] == 0
    assert not new_process["torch after the fit"]
