import gymnasium as gym
import numpy as np
import pytest

import ioc_gym as ioc
from ioc_gym.control.controllers.task import ControlTask
from ioc_gym.control.selection import OptimalControl
from mpc_logs import UNICYCLE_WEIGHTS, Mpc, unicycle, unicycle_starts
from oracles import A, B
from systems import NAMES, SQUARES, box, episodes_of, learn, worst_error

TRUTH, STARTS = [1, 0.2, 0.5], [[6, 0], [-4, 1], [3, 1.4], [-2, -1]]
STEPS = 30  # in which some episodes meet the limit and leave it again


def limited(constraint="abs(v) - 1.5", **keywords):
    constraints = constraint and {"speed": constraint}
    return ioc.Model.from_linear(
        (A, B), action_space=box(1, 3), constraints=constraints, **NAMES, **keywords
    )


@pytest.fixture(scope="module")
def speeding():
    def cost(x, u, _):
        return x[0] ** 2 + 0.2 * x[1] ** 2 + 0.5 * u[0] ** 2

    expert = Mpc(lambda x, u: A @ x + B @ u, cost, 2, 1, 120, 3, None, lambda x: x[1] ** 2 - 2.25)
    return expert.episodes(limited(), STARTS, STEPS)


def drive(policy, model, starts, steps):
    return episodes_of(lambda x: policy.predict(x)[0], model.step, starts, steps)


@pytest.mark.parametrize(
    "constraint", ["abs(v) - 1.5", "v**2 - 2.25", lambda x, a: 1e3 * (np.abs(x[..., 1]) - 1.5)]
)
def test_mpc_matches_ipopt_under_a_speed_limit(speeding, constraint):
    model = limited(constraint)
    policy = ioc.MPC(model, ioc.Cost(model, SQUARES, TRUTH, 1), 120)
    np.testing.assert_allclose(drive(policy, model, STARTS, STEPS)[1], speeding[1], atol=1e-4)


@pytest.mark.parametrize("shuffled", [False, True], ids=["episodes", "samples"])
def test_the_estimators_and_the_policy_keep_to_a_speed_limit(speeding, shuffled):
    demos = speeding
    if shuffled:
        rows = np.random.default_rng(0).permutation(len(STARTS) * STEPS)[:100]
        demos = speeding[0][:, :-1].reshape(-1, 2)[rows], speeding[1].reshape(-1, 1)[rows]
    learner = ioc.CostLearner(
        demonstrations=demos, model=limited(), features=SQUARES, discount=1, rng=0
    )
    fit = learner.train()
    assert fit.verdict == "good"
    assert worst_error(fit, TRUTH) < 0.01
    assert np.abs(drive(learner.policy, limited(), [[9, 1]], 30)[0][..., 1]).max() < 1.5 + 1e-6


def test_data_on_a_bound_of_the_space_points_to_constraints(speeding):
    space = gym.spaces.Box(np.array([-np.inf, -1.5]), np.array([np.inf, 1.5]), dtype=np.float64)
    model = limited(None, state_space=space)
    fit = learn(speeding, model=model, features=SQUARES, discount=1, method="kkt", refine=False)
    assert "keeps 'v' on a bound" in " ".join(fit.warnings)


def test_a_constraint_that_the_expert_breaks_is_named(speeding):
    fit = learn(speeding, model=limited("abs(v) - 1"), features=SQUARES, discount=1, method="kkt")
    assert fit.verdict != "good"
    assert "breaks the constraint 'speed'" in " ".join(fit.warnings)


def test_an_infeasible_start_gives_the_least_violation_and_a_warning():
    model = limited()
    policy = ioc.MPC(model, ioc.Cost(model, SQUARES, TRUTH, 1), 30)
    with pytest.warns(UserWarning, match="'speed'.*least violation"):
        states, actions = drive(policy, model, [[-9, 2.5]], 10)
    np.testing.assert_allclose(actions[0, :3, 0], -3, atol=1e-5)
    np.testing.assert_allclose(states[0, 4:, 1], 1.5, atol=1e-5)


def test_a_limit_on_the_rate_of_the_action():
    model = limited("abs(u - prev(u)) - 0.5")
    actions = drive(ioc.MPC(model, ioc.Cost(model, SQUARES, TRUTH, 1), 30), model, [[5, 0]], 5)[1]
    np.testing.assert_allclose(actions[0, :, 0], [-0.5, -1, -1.5, -2, -2.5], atol=1e-5)


def test_a_unicycle_round_an_obstacle():
    cost, expert = unicycle()
    starts = unicycle_starts(2, 0)
    states, actions = expert.episodes(cost.model, starts, 30)
    assert np.hypot(states[..., 0] + 2, states[..., 1]).min() == pytest.approx(0.6)
    np.testing.assert_allclose(
        drive(ioc.MPC(cost.model, cost), cost.model, starts, 30)[1], actions, atol=1e-4
    )
    learner = ioc.CostLearner(
        demonstrations=(states, actions), model=cost.model, features=cost.features, discount=1,
        horizon=25, terminal_cost="running", rng=0,
    )  # fmt: skip
    assert worst_error(learner.train(), UNICYCLE_WEIGHTS) < 0.02
    driven = drive(learner.policy, cost.model, unicycle_starts(2, 1), 30)[0]
    assert np.hypot(driven[..., 0] + 2, driven[..., 1]).min() > 0.6 - 1e-6


def test_a_table_keeps_to_a_constraint():
    free = ioc.model_of("Pendulum-v1")
    peaks = []
    for constraints in (None, {"torque": "abs(u) - 1.3"}):
        model = ioc.Model(
            free.step, free.state_space, free.action_space, state_names=free.state_names,
            action_names=["u"], periodic=[0], constraints=constraints,
        )  # fmt: skip
        cost = ioc.Cost(model, {"angle": "theta**2", "spin": "omega**2"}, [1, 0.1], 0.99)
        demos = ioc.demonstrate(ioc.ModelEnv(model, cost, start=([-3.1, -1], [3.1, 1])), 8, 200, 0)
        assert np.abs(demos.final_observations[:, 0]).max() < 0.3
        peaks.append(np.abs(demos.actions).max())
    assert peaks[1] <= 1.3 < peaks[0]


def test_a_limit_on_the_action_does_not_yield_to_one_that_cannot_be_kept():
    constraints = {"speed": "abs(v) - 1", "force": "u**2 - 1"}
    model = ioc.Model.from_linear((A, B), constraints=constraints, **NAMES)
    with pytest.warns(UserWarning, match="keeps to 'speed', so"):
        action = ioc.MPC(model, ioc.Cost(model, SQUARES, TRUTH, 1), 7).predict([0, 2.5])[0]
    assert action == pytest.approx(-1, abs=1e-3)


def test_the_value_ignores_states_from_which_no_plan_is_feasible():
    states, values = np.array([[0.0, 0, 0], [0.5, 0, 0], [1, 0, 0]]), []
    for constraints in ({}, {"speed": "abs(v) - 1.5"}):
        rate = {"rate": "abs(u - prev(u)) - 2"}
        model = ioc.Model.from_linear(
            (A, B), action_space=box(1, 3), constraints=rate | constraints, **NAMES
        )
        cost, visited = (
            ioc.Cost(model, SQUARES, TRUTH, 1, horizon=7),
            np.array([[-2, -1.5, -3], [2, 1.5, 3.0]]),
        )
        values.append(OptimalControl(ControlTask(cost, visited, visited[:, 2:], 7)).value(states))
    np.testing.assert_allclose(*values, atol=0.2)


def test_a_constraint_that_gives_flags_is_refused():
    with pytest.raises(ioc.InputError, match="True or False"):
        limited(lambda x, a: np.abs(x[..., 1]) <= 1)
