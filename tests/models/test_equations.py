import types

import numpy as np
import pytest
from scipy import integrate, signal

import ioc_gym as ioc
from oracles import A, B, lqr_gain
from systems import box, learn, worst_error

RATES = np.array([[0, 1], [0, 0]]), np.array([[0], [1]])
STATES = np.random.default_rng(0).uniform(-3, 3, (6, 2))


def van_der_pol(x, a):
    return np.stack([x[..., 1], 4 * (1 - x[..., 0] ** 2) * x[..., 1] - x[..., 0] + a[..., 0]], -1)


@pytest.mark.parametrize("tolerance", [1e-4, 1e-9])
def test_an_ode_is_stepped_to_its_tolerance(tolerance):
    model = ioc.Model.from_ode(van_der_pol, 0.3, box(2), box(1), tolerance=tolerance)
    for x, following in zip(STATES, model.step(STATES, [0.5]), strict=True):
        exact = integrate.solve_ivp(
            lambda _, y: van_der_pol(y, np.array([0.5])),
            (0, 0.3),
            x,
            "DOP853",
            rtol=1e-13,
            atol=1e-13,
        ).y[:, -1]
        assert np.all(np.abs(following - exact) < tolerance * np.maximum(np.abs(x), np.abs(exact)))
        np.testing.assert_allclose(model.step(x, [0.5]), following, rtol=1e-13)


def test_a_stiff_ode_is_refused_at_once_or_where_the_data_is():
    with pytest.raises(ioc.InputError, match="too stiff"):
        ioc.Model.from_ode(lambda x, a: -1e6 * x + a, 0.1, box(1), box(1))
    model = ioc.Model.from_ode(lambda x, a: a - x**7, 0.1, box(1), box(1))
    with pytest.raises(ioc.InputError, match="too stiff"):
        learn((50 + STATES[:, :1], STATES[:, 1:]), model=model, features="auto", discount=0.9)


@pytest.mark.parametrize(
    ("system", "dt"),
    [
        ((A, B), None),
        ((A.tolist(), B.ravel()), None),
        (RATES, 0.1),
        (signal.StateSpace(*RATES, np.eye(2), np.zeros((2, 1))), 0.1),
        (signal.StateSpace(A, B, np.eye(2), np.zeros((2, 1)), dt=0.1), 0.1),
        (types.SimpleNamespace(A=RATES[0], B=RATES[1], dt=0), 0.1),  # as in python-control
        (types.SimpleNamespace(A=A, B=B, dt=True), None),
    ],
)
def test_every_form_of_a_linear_system_gives_the_same_step(system, dt):
    np.testing.assert_allclose(
        ioc.Model.from_linear(system, dt).step(STATES, [2]), STATES @ A.T + 2 * B.T
    )


@pytest.mark.parametrize(
    ("system", "dt", "message"),
    [
        (signal.StateSpace(*RATES, np.eye(2), np.zeros((2, 1))), None, "continuous"),
        (types.SimpleNamespace(A=A, B=B, dt=0.1), 0.2, "period of 0.1"),
        ((A, np.ones((3, 1))), None, "shape"),
        ((A, B), -1, "positive"),
        (signal.TransferFunction([1], [1, 1]), 0.1, "to_ss"),
    ],
)
def test_bad_linear_systems_are_refused(system, dt, message):
    with pytest.raises((ioc.InputError, TypeError), match=message):
        ioc.Model.from_linear(system, dt)


def test_an_exogenous_state_is_not_held_against_the_model():
    """The expert steers to a reference that wanders, and expects it to stay where it is."""
    rng, gain, matrix = np.random.default_rng(0), lqr_gain([1, 0.5, 0.25]), np.eye(3)
    matrix[:2, :2] = A
    states, actions = [rng.normal(size=(8, 3))], []
    for t in range(30):
        actions.append(-(states[-1][:, :2] - states[-1][:, 2:] * [1, 0]) @ gain.T)
        states.append(
            states[-1] @ matrix.T + actions[-1] * np.r_[B[:, 0], 0] + [0, 0, 0.3 * np.cos(t / 3)]
        )
    known = {"features": {"error": "(x0 - x2)**2", "v": "x1**2", "u": "a0**2"}, "discount": 0.99}
    demos, system = (np.stack(states, 1), np.stack(actions, 1)), (matrix, np.r_[B[:, 0], 0])
    undeclared = learn(demos, model=ioc.Model.from_linear(system), **known)
    assert undeclared.verdict == "approximate"
    assert "holds 'x2' still" in undeclared.warnings[0]
    assert worst_error(undeclared, [1, 0.5, 0.25]) < 1e-5
    fit = learn(demos, model=ioc.Model.from_linear(system, exogenous=["x2"]), **known)
    assert fit.verdict == "good"
    assert worst_error(fit, [1, 0.5, 0.25]) < 1e-5
