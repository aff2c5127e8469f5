import numpy as np
import pytest
from scipy import stats
from stable_baselines3.common.vec_env import DummyVecEnv

import ioc_gym as ioc
from ioc_gym.rl.rewards import Reward
from ioc_gym.rl.training import VecLearnedReward
from mpc_logs import MASS_WEIGHTS, Mpc, masses
from oracles import A, B
from systems import (
    NAMES,
    SQUARES,
    episodes_of,
    learn,
    linear_model,
    lqr_samples,
    make,
    unit,
    worst_error,
)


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


def one_mass(rate, limit=3):
    """Its policy is linear wherever it is not saturated, and has as many gains as ratios."""

    def cost(x, u, before):
        return 5 * x[0] ** 2 + x[1] ** 2 + 0.2 * u[0] ** 2 + rate * (u[0] - before[0]) ** 2

    model = linear_model(limit)
    expert = Mpc(
        lambda x, u: A @ x + B @ u, cost, 2, 1, 7, limit, lambda x: 5 * x[0] ** 2 + x[1] ** 2
    )
    demos = expert.episodes(model, [[2, 0], [-1.5, 0.5], [1, 1], [-2, -0.3]], 25)
    features = SQUARES | {"change": "(u - prev(u))**2"}
    return demos, {
        "model": model,
        "features": features,
        "discount": 1,
        "horizon": 7,
        "terminal_cost": "running",
    }


def test_first_steps_that_alone_fix_a_weight_are_not_written_off():
    demos, known = one_mass(rate=0)
    fit = learn(demos, **known)
    np.testing.assert_allclose(fit.cost.vector, unit([5, 1, 0.2, 0]), atol=1e-5)
    assert "outliers" not in " ".join(fit.warnings)


def test_a_log_that_begins_in_the_middle_of_a_run():
    (states, actions), known = one_mass(rate=0.7)
    fit = learn((states[:, 3:], actions[:, 3:]), **known)
    assert worst_error(fit, [5, 1, 0.2, 0.7]) < 1e-3
    assert "middle of a run" in fit.warnings[0]


def test_a_few_saturated_actions_do_not_hide_that_nothing_was_tested():
    demos, known = one_mass(rate=0.7, limit=2.5)
    assert 0 < np.mean(np.abs(demos[1]) > 2.5 - 1e-6) < 0.15
    assert "no equations to spare" in " ".join(learn(demos, **known | {"horizon": 12}).warnings)


def test_a_rate_limit_may_be_added_later_and_holds_under_noise():
    def model(**keywords):
        return ioc.Model.from_linear((A, B), noise=[stats.norm(0, 0.2)] * 2, **NAMES, **keywords)

    learner = ioc.CostLearner(
        demonstrations=lqr_samples(64, 0), model=model(), features=SQUARES, discount=0.99
    )
    learner.train()
    policy, rng = (
        learner.policy_for(model(constraints={"rate": "abs(u - prev(u)) - 0.5"})),
        np.random.default_rng(0),
    )
    actions = episodes_of(
        lambda x: policy.predict(x)[0], lambda x, a: model().sample(x, a, rng), [[1, 0]], 40
    )[1]
    assert np.abs(np.diff(actions[0, :, 0])).max() == pytest.approx(0.5, abs=1e-5)
