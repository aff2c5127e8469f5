from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ioc_gym.wsos import nodes
from ioc_gym.wsos.basis import moment_sums, uniform_moments, vandermonde
from ioc_gym.wsos.cone import Cone, GradientSeries
from ioc_gym.wsos.nodes import interpolation
from ioc_gym.wsos.solver import Status, solve
from oracles import clarabel_problem

sizes = st.tuples(st.integers(1, 3), st.integers(1, 3), st.integers(0, 2**31))


def interior(dimension, half_degree, seed):
    cone, rng = Cone(interpolation(dimension, half_degree).blocks, 2), np.random.default_rng(seed)
    return cone, rng.uniform(0.5, 2, cone.size), rng.normal(size=cone.size)


def barrier_value(cone, z):
    return -sum(np.linalg.slogdet(P.T @ (z[:, None] * P))[1] for P in cone.blocks)


def full_hessian(barrier):
    lower = np.tril(barrier.hessian())
    return lower + np.tril(lower, -1).T


def least_eigenvalue(blocks, z):
    return min(np.linalg.eigvalsh(P.T @ (z[:, None] * P))[0] for P in blocks)


@given(sizes)
def test_barrier_is_logarithmically_homogeneous(size):
    cone, z, _ = interior(*size)
    barrier = cone.barrier(z)
    nu = cone.barrier_parameter
    assert barrier_value(cone, 3 * z) == pytest.approx(barrier_value(cone, z) - nu * np.log(3))
    assert barrier.gradient @ z == pytest.approx(-nu)
    np.testing.assert_allclose(full_hessian(barrier) @ z, -barrier.gradient, rtol=1e-10)
    np.testing.assert_allclose(barrier.solve(-barrier.gradient), z, rtol=1e-8)


@given(sizes)
def test_barrier_derivatives_match_differences(size):
    cone, z, d = interior(*size)
    h = 1e-5
    here, ahead, behind = cone.barrier(z), cone.barrier(z + h * d), cone.barrier(z - h * d)
    second, third = full_hessian(here) @ d, GradientSeries(here.stacks, 0).extend(d)
    rise = barrier_value(cone, z + h * d) - barrier_value(cone, z - h * d)
    assert here.gradient @ d == pytest.approx(rise / (2 * h), abs=1e-6)
    np.testing.assert_allclose(second, (ahead.gradient - behind.gradient) / (2 * h), atol=1e-6)
    change = (full_hessian(ahead) - full_hessian(behind)) @ d / (2 * h)
    np.testing.assert_allclose(third, -change / 2, atol=1e-5)
    assert here.norm(d) ** 2 == pytest.approx(d @ second)


@given(sizes, st.sampled_from([0, 1]))
def test_the_gradient_series_sums_to_the_gradient_along_a_curve(size, shrink):
    cone, z, d = interior(*size)
    barrier, t = cone.barrier(z), 0.02
    series, hessian = GradientSeries(barrier.stacks, shrink), full_hessian(barrier)
    total, remainder = -barrier.gradient, shrink * barrier.gradient
    for order in range(1, 12):
        term = np.roll(d, order)
        z, total = z + t**order * term, total + t**order * (remainder - hessian @ term)
        remainder = series.extend(term)
    np.testing.assert_allclose(total, -(1 - shrink * t) * cone.barrier(z).gradient, rtol=1e-8)


def test_barrier_is_undefined_outside_the_cone():
    cone, z, _ = interior(2, 2, 0)
    assert cone.barrier(-z) is None
    assert cone.barrier(np.r_[z[:-1], -1e-3]) is None


@given(st.integers(1, 5), st.integers(0, 4), st.integers(0, 2**31))
def test_moment_sums_equal_the_column_sums(dimension, degree, seed):
    points = np.random.default_rng(seed).uniform(-1, 1, (17, dimension))
    expected = vandermonde(points, degree).sum(axis=0)
    np.testing.assert_allclose(moment_sums(points, degree), expected, atol=1e-11)


@pytest.mark.parametrize("qr_limit", [0, 1000], ids=["leja", "fekete"])
def test_nodes_integrate_polynomials_exactly(qr_limit, monkeypatch):
    monkeypatch.setattr(nodes, "PIVOTED_QR_UP_TO", qr_limit)
    basis = interpolation.__wrapped__(3, 3)
    x, y, z = basis.nodes.T
    mean = basis.functional(uniform_moments(3, 6)) @ (x**4 * y**2 + z**2 + x * z**5)
    assert mean == pytest.approx(1 / 15 + 1 / 3, abs=1e-12)


@pytest.mark.parametrize(
    ("polynomial", "low", "high", "dimension", "half_degree", "minimum"),
    [
        (lambda x, y: 1 - 48 * (x * y) ** 2 + 64 * (x * y) ** 2 * (x**2 + y**2), -1, 1, 2, 3, 0),
        (lambda x, y: (1 - x) ** 2 + 100 * (x**2 - y) ** 2, -5, 10, 2, 5, 0),
        (lambda x, y, z: -x + 2 * y - z - 0.835634534 * y * (1 + y), -5, 5, 3, 4, -36.71269068),
        (lambda x, *rest: x * (sum(r**2 for r in rest) - 1.1) + 1, -2, 2, 4, 3, -20.8),
        (lambda x, *rest: x**2 + 2 * sum(r**2 for r in rest) - x, -1, 1, 7, 2, -0.25),
    ],
)
def test_known_minima(polynomial, low, high, dimension, half_degree, minimum):
    """The examples are Hypatia.jl's. The certificate is recomputed from the raw data."""
    basis = interpolation(dimension, half_degree)
    h = polynomial(*(low + (high - low) * (basis.nodes.T + 1) / 2))
    solution = solve(-np.ones(1), -np.ones((len(h), 1)), h, Cone(basis.blocks))
    tolerance = 1e-9 * np.abs(h).max()
    assert solution.status is Status.OPTIMAL
    assert solution.x[0] == pytest.approx(minimum, abs=tolerance)
    assert solution.z.sum() == pytest.approx(1, abs=1e-8)
    assert h @ solution.z == pytest.approx(minimum, abs=tolerance)
    assert least_eigenvalue(basis.blocks, solution.z) > -1e-12


@pytest.mark.parametrize("seed", range(4))
def test_agrees_with_clarabel(seed):
    rng, basis = np.random.default_rng(seed), interpolation(2, 3)
    G = rng.normal(size=(len(basis.nodes), 5))
    c, h = G.T @ rng.uniform(0.1, 1, len(G)), 1 + basis.nodes[:, 0] ** 2
    problem, x = clarabel_problem(c, G, h, basis.nodes, 3)
    problem.solve(solver="CLARABEL")
    solution = solve(c, G, h, Cone(basis.blocks))
    assert solution.status is Status.OPTIMAL
    assert solution.objective == pytest.approx(problem.value, rel=1e-6)
    np.testing.assert_allclose(solution.x, x.value, atol=1e-4)
    np.testing.assert_allclose(G.T @ solution.z, c, atol=1e-7)


def test_infeasible_comes_with_a_certificate():
    basis = interpolation(1, 2)
    t = basis.nodes[:, 0]
    G, h = t[:, None], t**2 - 1  # Negative at 0 whatever x is.
    solution = solve(np.ones(1), G, h, Cone(basis.blocks))
    assert solution.status is Status.INFEASIBLE
    assert abs(G.T @ solution.z) < -1e-7 * (h @ solution.z)
    assert least_eigenvalue(basis.blocks, solution.z) >= 0


@pytest.mark.parametrize("c", [[-1.0, -1.0], [1.0, 2.0]], ids=["ray", "dependent columns"])
def test_unbounded_comes_with_a_ray(c):
    basis = interpolation(1, 2)
    G = np.tile(1 + basis.nodes**2, 2)
    solution = solve(np.array(c), G, np.ones(len(G)), Cone(basis.blocks))
    assert solution.status is Status.UNBOUNDED
    assert np.dot(c, solution.x) < 0
    assert np.all(G @ solution.x > -1e-9)


def test_early_stops_have_their_own_statuses():
    basis = interpolation(2, 3)
    program = -np.ones(1), -np.ones((28, 1)), (basis.nodes**4).sum(axis=1), Cone(basis.blocks)
    statuses = [solve(*program, max_iterations=count).status for count in range(1, 15)]
    assert list(dict.fromkeys(statuses)) == [Status.STALLED, Status.NEAR_OPTIMAL, Status.OPTIMAL]


def test_a_degree_beyond_memory_is_refused_with_one_that_fits(monkeypatch):
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(total=8 * 2**30))
    with pytest.raises(ValueError, match=r"125,970 nodes.* highest that fits is 3 \(3,003"):
        interpolation(8, 6)
