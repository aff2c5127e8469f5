import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.interpolate import RegularGridInterpolator

import ioc_gym as ioc
from ioc_gym.control.lattice import Lattice
from ioc_gym.control.table import Table
from ioc_gym.wsos.basis import Region
from oracles import lqr_gain
from public_systems import mountain_car_episodes, pendulum_return, play
from systems import SQUARES, box, learn, linear_model, make, worst_error


@given(st.integers(1, 4), st.integers(0, 2**31))
def test_interpolation_matches_scipy(size, seed):
    rng = np.random.default_rng(seed)
    lattice = Lattice(Region(-np.ones(size), 2 * np.ones(size)), 4)
    values, points = rng.normal(size=4**size), rng.uniform(-1, 2, (9, size))
    expected = RegularGridInterpolator([np.arange(-1, 3)] * size, values.reshape([4] * size))(
        points
    )
    np.testing.assert_allclose(lattice.interpolate(values, points), expected, atol=1e-12)
    np.testing.assert_allclose(
        lattice.interpolator(points[None], np.ones(1)) @ values, expected, atol=1e-12
    )


def test_a_periodic_axis_joins_its_ends():
    lattice = Lattice(Region(np.zeros(1), np.full(1, 3.0)), 4, periodic=(0,))
    assert lattice.interpolate(np.array([10.0, 0, 2]), np.array([[2.5]])) == 6


def test_value_iteration_approaches_riccati():
    cost = ioc.Cost(linear_model(), SQUARES, [1, 0.5, 0.25], 0.9)
    policy = Table(cost, Region(-np.array([2.0, 2, 4]), np.array([2.0, 2, 4]))).solve(cost.vector)
    states = np.random.default_rng(0).uniform(-1, 1, (100, 2))
    exact = -states @ lqr_gain(cost.vector, 0.9).T
    assert np.abs(policy(states) - exact).mean() < 0.08 * exact.std()


def test_time_to_a_terminal_state_without_discount():
    model = ioc.Model(lambda x, a: x + a, box(1, 10), box(1, 1), terminal=lambda x: x[..., 0] >= 8)
    cost = ioc.Cost(model, {"time": "1"}, [1], 1)
    policy = Table(cost, Region(model.low, model.high)).solve(cost.vector)
    np.testing.assert_allclose(policy.value(np.array([[-4.5], [7.5]])), [13, 1], atol=1e-3)


def test_a_swing_up_is_learnt_from_our_own_expert():
    env = gym.make("Pendulum-v1")
    demos = ioc.demonstrate(env, 24, 60, 0)
    learner = ioc.CostLearner(demonstrations=demos, venv=env, rng=0)
    fit = learner.train()
    assert fit.weights["velocity"] / fit.weights["angle"] == pytest.approx(0.1, rel=0.15)
    hanging = np.array([[-1.0, 0, 0]])
    assert pendulum_return(learner.policy, hanging) > -400  # Staying down returns -1974.


def test_grid_on_request_sharpens_to_the_exact_weights():
    env = make("InvertedPendulum", max_action=0.5)
    fit = learn(ioc.demonstrate(env, 256, 1, 0), env, method="grid")
    assert fit.method == "grid"
    assert worst_error(fit, [100, 10, 1]) < 1e-3


def test_grid_refuses_many_states():
    env = make("PlanarQuadrotor")
    with pytest.raises(ValueError, match=r"up to 4 states.* has 6"):
        learn(ioc.demonstrate(env, 2, 2, 0), env, method="grid")


@pytest.mark.parametrize(
    ("episodes", "bound"), [(slice(None), -160), (slice(5), -189), (slice(25, 30), -189)]
)
def test_imitations_pendulum_expert_is_beaten(public_data, episodes, bound):
    demos = ioc.load_demonstrations(public_data / "imitation/pendulum_final.npz")
    observations, actions = demos.observations.reshape(56, 200, 3), demos.actions.reshape(56, 200)
    learner = ioc.CostLearner(
        demonstrations=(observations[episodes], actions[episodes]), venv="Pendulum-v1", rng=0
    )
    fit = learner.train()
    assert (fit.method, fit.verdict) == ("grid", "approximate")
    assert pendulum_return(learner.policy, observations[:, 0]) > bound


def test_mountain_car(public_data):
    env = gym.make("MountainCarContinuous-v0")
    learner = ioc.CostLearner(
        demonstrations=mountain_car_episodes(public_data, 20), venv=env, rng=0
    )
    learner.train()
    starts = (env.reset(seed=seed)[0] for seed in range(100, 110))
    assert np.mean([play(env, lambda o: learner.policy.predict(o)[0], s)[2] for s in starts]) >= 93


def test_three_states_and_two_actions_with_a_heading_and_a_goal():
    def step(x, a):
        speed, heading = a[..., 0], x[..., 2]
        return x + 0.2 * np.stack([speed * np.cos(heading), speed * np.sin(heading), a[..., 1]], -1)

    reach = np.array([2, 2, np.pi])
    model = ioc.Model(
        step,
        gym.spaces.Box(-reach, reach, dtype=np.float64),
        box(2, 1),
        periodic=[2],
        terminal=lambda x: np.hypot(x[..., 0], x[..., 1]) < 0.3,
    )
    cost = ioc.Cost(model, {"time": "1", "effort": "a0**2 + a1**2"}, [1, 2], 0.98)
    env = ioc.ModelEnv(model, cost, start=(-0.75 * reach, 0.75 * reach))
    demos = ioc.demonstrate(env, 30, 40, 0)
    assert model.is_terminal(demos.final_observations).all()
    assert worst_error(learn(demos, env, method="grid"), [1, 2]) < 0.05


def test_a_table_is_coarser_where_noise_would_make_it_too_large(monkeypatch):
    monkeypatch.setattr("ioc_gym.control.table.MOST_ENTRIES", 1e6)
    region = Region(-np.ones(3), np.ones(3))

    def table(**noise):
        model = ioc.Model(lambda x, a, w=0: 0.9 * x + a + w, box(2), box(1), **noise)
        return Table(ioc.Cost(model, {"time": "1"}, [1], 0.9), region)

    calm, noisy = table(), table(noise=[stats.norm(0, 0.2)] * 2)
    assert calm.lattice.ticks == 101
    assert 5e5 < noisy.process.kernel.nnz <= 1e6
