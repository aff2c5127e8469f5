import numpy as np
import pytest
from scipy import linalg

import ioc_gym as ioc
from oracles import pendulum_ipopt
from public_systems import PDP, pdp_problem
from systems import box, episodes_of, learn, lqr_samples, make, worst_error


def finite_horizon_lqr(size, inputs, steps, episodes, rng):
    """A random system with an unknown terminal cost, solved by the Riccati recursion."""
    A = np.linalg.qr(rng.normal(size=(size, size)))[0] * 1.02
    B, weights = rng.normal(size=(size, inputs)), rng.uniform(0.2, 1, size + inputs)
    Q, R, P, gains = np.diag(weights[:size]), np.diag(weights[size:]), 7 * np.eye(size), []
    for _ in range(steps):
        gains.insert(0, np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A))
        P = Q + A.T @ P @ (A - B @ gains[0])
    states, actions = [rng.normal(size=(episodes, size))], []
    for gain in gains:
        actions.append(-states[-1] @ gain.T)
        states.append(states[-1] @ A.T + actions[-1] @ B.T)
    model = ioc.Model(lambda x, a: x @ A.T + a @ B.T, box(size), box(inputs))
    arguments = {
        "demonstrations": (np.stack(states, axis=1), np.stack(actions, axis=1)),
        "model": model,
        "features": {name: f"{name}**2" for name in model.names},
        "discount": 1,
    }
    return arguments, weights


@pytest.mark.parametrize("refine", [False, None])
@pytest.mark.parametrize(("size", "inputs", "steps"), [(2, 1, 8), (12, 4, 25), (3, 2, 400)])
def test_finite_horizons_in_any_dimension(size, inputs, steps, refine):
    arguments, truth = finite_horizon_lqr(size, inputs, steps, 3, np.random.default_rng(size))
    fit = learn(**arguments, refine=refine)
    assert (fit.method, fit.verdict) == ("kkt", "good")
    assert worst_error(fit, truth) < 1e-4


def test_discounted_and_saturated_plans_from_ipopt():
    env, expert = make("InvertedPendulum", max_action=0.2), pendulum_ipopt(0.2, horizon=20)
    episodes = []
    for start in np.random.default_rng(0).uniform(-1, 1, (6, 2)):
        actions, states = np.split(expert.solve(start), [20])
        episodes.append((np.vstack([start, states.reshape(20, 2)]), actions))
    assert any(np.abs(actions).max() > 0.2 - 1e-8 for _, actions in episodes)
    fit = learn(episodes, env)
    assert fit.method == "kkt"
    assert worst_error(fit, [100, 10, 1]) < 1e-3


def test_a_missing_feature_is_not_good():
    arguments, _ = finite_horizon_lqr(4, 2, 12, 4, np.random.default_rng(0))
    del arguments["features"]["x1"]
    assert learn(**arguments).verdict in ("approximate", "poor")


def test_independent_samples_are_refused():
    with pytest.raises(ValueError, match="successive steps, and the longest has 1"):
        learn(lqr_samples(50, 0), make("LQR"), method="kkt")


@pytest.mark.parametrize("name", PDP)
def test_public_trajectories(public_data, name):
    arguments, truth = pdp_problem(public_data, name)
    fit = learn(**arguments)
    assert worst_error(fit, truth) < 1e-3
    assert (fit.method, fit.verdict) == ("kkt", "good")


def test_a_finely_sampled_log_gets_fragments_that_span_its_motion():
    dt, truth = 1e-3, np.array([4, 1, 0.5])
    A, B = np.array([[1, dt], [0, 1]]), np.array([[0], [dt]])
    P = linalg.solve_discrete_are(A, B, np.diag(truth[:2]), truth[2])
    gain = B.T @ P @ A / (truth[2] + B.T @ P @ B)
    model = ioc.Model(lambda x, a: x @ A.T + a @ B.T, box(2), box(1))
    states, actions = episodes_of(lambda x: -x @ gain.T, model.step, [[1, 1]], 3000)
    logged = states.round(6), (actions + 1e-4 * np.sin(np.arange(3000) / 40)[:, None]).round(6)
    features = {name: f"{name}**2" for name in model.names}
    fit = learn(logged, model=model, features=features, discount=1, method="kkt")
    assert worst_error(fit, truth) < 0.01
