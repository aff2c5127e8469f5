import numpy as np
import pytest

import ioc_gym as ioc
from ioc_gym.cli.main import main
from ioc_gym.control.controllers import sampling
from ioc_gym.control.sampling.practice import unless_relapsed
from ioc_gym.estimators.evidence.rivals import RIDGE, rank
from ioc_gym.estimators.methods import rollouts
from ioc_gym.registry import make
from robots import balancing_episodes, play, run
from systems import box, episodes_of, learn, lqr_episodes, worst_error
from systems import make as make_ours

PENDULUM = "InvertedPendulum-v5"


@pytest.fixture(scope="module", autouse=True)
def _brief_practice():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(rollouts, "PRACTICE_BUDGET", 2e8)
        patch.setattr(sampling, "PRACTICE_BUDGET", 2e8)
        yield


@pytest.fixture(scope="module")
def balancer():
    learner = ioc.CostLearner(
        demonstrations=balancing_episodes(PENDULUM, steps=150), venv=PENDULUM, rng=0
    )
    return learner, learner.train()


def steps_upright(policy, build=lambda: make(PENDULUM)):
    return run(build, lambda observations: policy.predict(observations)[0], 3, steps=150)[1].min()


def test_ranking_matches_a_conic_solver():
    import cvxpy as cp

    differences = np.random.default_rng(0).normal([1, -1, -0.3, 0], 1, (12, 5, 4))
    positive, lasso = np.array([True, False, True, False]), np.array([0.01, 0.01, 0.01, 0.3])
    scale, w = np.sqrt(np.square(differences).mean(axis=(0, 1))), cp.Variable(4)
    losses = [cp.log_sum_exp(cp.hstack([0, -(d / scale) @ w])) for d in differences]
    objective = sum(losses) / 12 + RIDGE * cp.sum_squares(w) + lasso @ cp.abs(w)
    cp.Problem(cp.Minimize(objective), [w[positive] >= 0]).solve(solver="CLARABEL")
    np.testing.assert_allclose(rank(differences, positive, lasso), w.value / scale, atol=2e-3)


def test_a_robot_needs_nothing_but_its_demonstrations(balancer, tmp_path):
    learner, fit = balancer
    assert (fit.method, fit.verdict) == ("rollouts", "approximate")
    assert "hinge^2" in fit.weights
    assert np.isfinite(list(fit.standard_errors.values())).all()
    assert steps_upright(learner.policy) == 150
    assert any(axes.get_title() == "Replay: hinge" for axes in fit.plot(tmp_path / "a.png").axes)


def test_no_step_is_worse_than_a_fall(balancer):
    learner, fit = balancer
    rng = np.random.default_rng(0)
    states, actions = 10 * rng.normal(size=(500, 4)), rng.uniform(-3, 3, (500, 1))
    assert learner.reward_net.predict(states, actions, states, np.zeros(500)).min() == 0
    env = ioc.LearnedReward(make(PENDULUM), fit.cost)
    env.reset(seed=0)
    assert env.step(np.zeros(1))[1] > 0


def test_practice_carries_the_controller_to_other_physics(balancer):
    def weak():
        env = make(PENDULUM)
        env.unwrapped.model.actuator_gear[:] *= 0.15
        return env

    learner = balancer[0]
    assert steps_upright(learner.policy, weak) < 150
    assert steps_upright(learner.policy_for(weak()), weak) == 150


def test_practice_that_ends_in_falls_gives_way_to_an_earlier_skill(balancer):
    task = balancer[1].control.task
    good, idle = task.skill, task.skill.copy()
    idle.actor.parameters[:] = 0
    assert unless_relapsed(idle, [idle.copy(), good], task.cost) is good
    assert unless_relapsed(good, [idle], task.cost) is good
    assert unless_relapsed(idle, [idle.copy()], task.cost) is idle


def test_a_saved_controller_acts_the_same_and_runs_from_the_command_line(
    balancer, tmp_path, capsys
):
    learner, fit = balancer
    learner.policy.save(path := tmp_path / "policy.npz")
    loaded, seen = ioc.load_policy(path), np.full((2, 4), 0.01)
    assert loaded.task.cost.alive_bonus == fit.cost.alive_bonus
    np.testing.assert_array_equal(loaded.controller(seen), fit.control.controller()(seen))
    assert main(f"run {path} --env {PENDULUM} --episodes 1 --steps 30".split()) == 0
    assert "Mean return: 30" in capsys.readouterr().out


def test_a_cart_that_cruises_is_found_to_want_speed():
    def step(x, a):
        return np.stack([x[..., 0] + 0.1 * x[..., 1], 0.9 * x[..., 1] + 0.1 * a[..., 0]], -1)

    model = ioc.Model(step, box(2), box(1, 1), state_names=["p", "v"], action_names=["u"])
    demos = episodes_of(lambda x: np.full((len(x), 1), -1.0), step, [[5.0, 0]], 200)
    fit = learn(demos, model=model, features="auto", discount=0.99, method="rollouts")
    assert "p^2" not in fit.weights
    assert fit.weights["v"] > 0  # It goes backwards, so going forwards costs.
    assert fit.replay.repeats


def test_generic_features_hold_a_regulators_cost():
    fit = learn(lqr_episodes(10, 0), make_ours("LQR", noise=0), features="auto")
    assert list(fit.weights) == ["p^2", "v^2", "u^2"]
    assert worst_error(fit, [1, 0.5, 0.25]) < 1e-4


def test_independent_samples_are_refused():
    observations, actions = balancing_episodes(PENDULUM, count=30, steps=1)
    with pytest.raises(ioc.InputError, match="episodes"):
        learn((observations[:, 0], actions[:, 0]), PENDULUM)


def test_a_goal_in_more_states_than_a_table_holds():
    def step(x, a):
        return np.concatenate([x[..., :3] + 0.1 * x[..., 3:], x[..., 3:] + 0.1 * a], axis=-1)

    model = ioc.Model(
        step, box(6), box(3, 2), terminal=lambda x: np.linalg.norm(x[..., :3], axis=-1) < 0.4
    )
    starts = np.c_[np.random.default_rng(0).uniform(1, 3, (12, 3)), np.zeros((12, 3))]
    states, actions = episodes_of(
        lambda x: np.clip(-x[:, :3] - 1.6 * x[:, 3:], -2, 2), step, starts, 60
    )
    ends = model.is_terminal(states).argmax(axis=1)
    demos = [(x[: end + 1], a[:end]) for x, a, end in zip(states, actions, ends, strict=True)]
    fit = learn(demos, model=model, features="auto", discount=0.99, method="rollouts")
    assert {"x0^2", "time"} <= fit.weights.keys()
    assert model.is_terminal(fit.replay.own.states[:, -1]).all()


def test_an_expert_that_hardly_moves_teaches_recovery_from_further_off(balancer):
    policy, env = balancer[0].policy, make(PENDULUM)
    env.reset(seed=0)
    start = np.array([0.1, 0.05, 0, 0])  # Five times and more what the expert ever showed.
    env.unwrapped.set_state(start[:2], start[2:])
    assert play([env], lambda seen: policy.predict(seen)[0], [start], 150)[1] == 150
