import numpy as np
import pytest
import threadpoolctl

import ioc_gym as ioc
from ioc_gym.estimators.methods import sos_program
from ioc_gym.wsos.nodes import interpolation
from oracles import clarabel_problem, multiplicative_gain
from systems import (
    LINEAR,
    SQUARES,
    distance,
    learn,
    linear_model,
    lqr_samples,
    make,
    multiplicative_model,
    worst_error,
)


def paper(demos, env=None, degrees=None, **options):
    return learn(demos, env, method="sos", refine=False, degrees=degrees, **options)


@pytest.mark.parametrize("seed", range(10))
def test_lqr_costs_are_recovered(seed):
    weights = 1 - np.random.default_rng(seed).uniform(size=3)
    env = make("LQR", weights=weights)
    fit = paper(ioc.demonstrate(env, 128, 4, seed), env, (3, 2))
    assert distance(fit, weights) < 1e-5
    assert (fit.verdict, fit.method) == ("good", "sos")
    assert fit.suboptimality < 1e-8


def test_temperature_improves_with_the_degree():
    rng, errors = np.random.default_rng(0), []
    for weights in 1 - rng.uniform(size=(7, 2)):
        env = make("Temperature", weights=weights)
        demos = ioc.demonstrate(env, 32, 2, rng)
        errors.append([distance(paper(demos, env, d), weights) for d in ((1, 1), (4, 3))])
    low, high = np.median(errors, axis=0)
    assert high < min(1e-4, low)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("degrees", "bound"), [((3, 2), 1e-2), ((5, 4), 1e-3)])
def test_pendulum(degrees, bound, seed):
    env = make("InvertedPendulum")
    assert distance(paper(ioc.demonstrate(env, 256, 1, seed), env, degrees), [100, 10, 1]) < bound


@pytest.mark.parametrize("options", [{"method": "sos", "refine": False}, {}], ids=["paper", "auto"])
def test_the_kernel_counts(options):
    truth, states = [1, 0.5, 0.1], np.random.default_rng(0).normal(size=(256, 2))
    demos = states, -states @ multiplicative_gain(truth, 1.0, 0.95).T
    known = {"features": SQUARES, "discount": 0.95} | options
    assert worst_error(learn(demos, model=multiplicative_model(1.0), **known), truth) < 1e-3
    assert worst_error(learn(demos, model=linear_model(), **known), truth) > 0.1


def test_the_program_has_clarabels_optimum(monkeypatch):
    programs, build = [], sos_program.build_program
    monkeypatch.setattr(
        sos_program, "build_program", lambda *a: programs.append(build(*a)) or programs[-1]
    )
    fit = paper(lqr_samples(200, 0, noise=0.3), degrees=(2, 1), **LINEAR)
    (p,) = programs
    optimum = clarabel_problem(p.c, p.G, p.h, interpolation(3, 2).nodes, 2)[0].solve(
        solver="CLARABEL"
    )
    assert fit.suboptimality == pytest.approx(optimum + p.offset, abs=1e-6)
    assert fit.suboptimality > 1e-3


@pytest.mark.parametrize("refine", [False, True])
def test_nonnegative_binds_only_the_named_weights(refine):
    demos, known = lqr_samples(200, 0, weights=(1, -0.2, 0.25)), LINEAR | {"refine": refine}
    assert distance(learn(demos, method="sos", **known), [1, -0.2, 0.25]) < 1e-5
    assert (
        distance(learn(demos, method="sos", nonnegative=["effort"], **known), [1, -0.2, 0.25])
        < 1e-5
    )
    assert 0 <= learn(demos, method="sos", nonnegative=True, **known).weights["velocity"] < 1e-6


def test_a_region_leaves_out_what_lies_beyond_it():
    states, actions = lqr_samples(300, 0)
    outside = np.abs(states[:, 0]) > 1
    actions[outside] = 0
    fit = paper((states, actions), region={"p": (-1, 1)}, **LINEAR)
    assert distance(fit, [1, 0.5, 0.25]) < 1e-5
    assert f"{outside.sum()} samples outside" in fit.warnings[0]


def test_a_fit_is_quiet_and_restores_the_blas_threads(capfd):
    with threadpoolctl.threadpool_limits(2):
        before = threadpoolctl.threadpool_info()
        paper(lqr_samples(64, 0), **LINEAR)
        assert threadpoolctl.threadpool_info() == before
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"discount": 1.2}, r"discount=1.2 is out of range"),
        ({"discount": None}, "discount is missing"),
        ({"discount": 1, "method": "sos"}, "method='kkt'"),
        ({"model": None}, "dynamics are missing"),
        ({"features": None}, "features are missing"),
        ({"features": {"root": "sqrt(p)"}}, "'root' is nan at the state"),
        ({"features": {"one": "1"}, "method": "sos"}, "constant"),
        ({"degrees": (200, 2)}, "nodes"),
        ({"degrees": 3}, "not a pair"),
        ({"method": "magic"}, "'sos', 'grid', 'kkt'"),
        ({"nonnegative": ["speed"]}, "'speed'"),
        ({"region": {"q": (0, 1)}}, "not a finite box"),
        ({"demonstrations": (np.ones((9, 3)), np.ones(9))}, r"shape \(9, 3\).* observes 2"),
        ({"demonstrations": (np.ones((9, 2)), np.ones((9, 2)))}, "the model has 1: 'u'"),
        ({"demonstrations": (np.ones((9, 2)), np.ones(5))}, "9 observations and 5 actions"),
        ({"demonstrations": [(np.ones((3, 2)), [0.5, np.nan, 1])] * 3}, "episode 0, step 1 is NaN"),
    ],
)
def test_bad_input_gets_its_own_error(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        learn(**{"demonstrations": lqr_samples(32, 0)} | LINEAR | change)
