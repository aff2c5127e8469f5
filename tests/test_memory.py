import numpy as np
import pytest
from stable_baselines3.common.vec_env import DummyVecEnv

import ioc_gym as ioc
from ioc_gym.rl.rewards import Reward
from ioc_gym.rl.training import VecLearnedReward
from mpc_logs import MASS_WEIGHTS, masses
from systems import SQUARES, episodes_of, learn, lqr_samples, make, worst_error


@pytest.fixture(scope="module")
def smooth():
    arguments = masses(8, rate=0.7)
    learner = ioc.CostLearner(**arguments, horizon=8, terminal_cost="running", rng=0)
    return arguments, learner, learner.train()


def test_a_penalty_on_changes_of_action_is_recovered(smooth):
    assert smooth[2].verdict == "good"
    assert worst_error(smooth[2], [*MASS_WEIGHTS, 0.7]) < 1e-4


def test_the_policy_remembers_its_last_action_until_a_reset(smooth, tmp_path):
    arguments, learner, _ = smooth
    (states, actions), model = arguments["demonstrations"], arguments["model"]
    learner.policy.save(tmp_path / "policy.npz")
    for policy in (learner.policy, ioc.load_policy(tmp_path / "policy.npz", model)):
        for episode in (0, 1):  # Cut short, so that the last action is still large.
            own = episodes_of(
                lambda x, p=policy: p.predict(x)[0], model.step, states[episode, :1], 3
            )[1]
            np.testing.assert_allclose(own[0], actions[episode, :3], atol=1e-4)
    fresh = ioc.load_policy(tmp_path / "policy.npz", model).predict(states[1, 3])[0]
    told = learner.policy.predict(states[1, 3], episode_start=np.array([True]))[0]
    np.testing.assert_allclose(told, fresh, atol=1e-6)
    assert np.abs(fresh - actions[1, 3]).max() > 0.01


def test_rewards_remember_the_last_action_until_a_reset():
    cost = ioc.Cost(ioc.model_of(make("LQR")), {"change": "(u - prev(u))**2"}, [1], 1)
    for env in (ioc.LearnedReward(make("LQR"), cost), ioc.ModelEnv(cost.model, cost)):
        for _ in range(2):
            env.reset()
            assert [env.step(np.array([u]))[1] for u in (2.0, 5.0)] == [-4, -9]
    venv = VecLearnedReward(DummyVecEnv([lambda: make("LQR", max_episode_steps=2)]), Reward(cost))
    venv.reset()
    assert [venv.step(np.array([[u]]))[1][0] for u in (2.0, 5.0, 1.0)] == [-4, -9, -1]


def test_whatever_sees_one_step_says_why_it_cannot(smooth):
    _, learner, fit = smooth
    for use in (
        lambda: learner.reward_net,
        learner.reconstruct_policy,
        lambda: fit.cost(np.ones(4), np.ones(2)),
    ):
        with pytest.raises(ioc.InputError, match="previous action"):
            use()
    with pytest.raises(ioc.InputError, match="independent samples"):
        learn(lqr_samples(50, 0), make("LQR"), features=SQUARES | {"change": "(u - prev(u))**2"})


@pytest.mark.parametrize("text", ["prev(p)", "prev(u + 1)", "prev(prev(u))", "prev()"])
def test_prev_takes_one_action(text):
    with pytest.raises(ioc.InputError, match="misuses prev"):
        ioc.Cost(ioc.model_of(make("LQR")), {"f": text}, [1], 1)
