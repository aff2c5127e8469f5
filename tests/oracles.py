"""Independent solvers that the tests and benchmarks compare against."""

import itertools

import numpy as np
from scipy import linalg, sparse

A, B = np.array([[1, 0.1], [0, 1]]), np.array([[0.005], [0.1]])


def lqr_gain(weights, discount=0.99, A=A, B=B):
    """K of a = -K x for diagonal weights, by SciPy's Riccati solver."""
    Q, R = np.diag(weights[: len(A)]), np.diag(weights[len(A) :])
    P = linalg.solve_discrete_are(np.sqrt(discount) * A, np.sqrt(discount) * B, Q, R)
    return np.linalg.solve(R + discount * B.T @ P @ B, discount * B.T @ P @ A)


def multiplicative_gain(weights, variance, discount):
    """K for x' = A x + B a (1 + w), by iterating the modified Riccati equation."""
    Q, R, P = np.diag(weights[:2]), np.diag(weights[2:]), np.zeros((2, 2))
    for _ in range(3000):
        K = np.linalg.solve(R + discount * (1 + variance) * B.T @ P @ B, discount * B.T @ P @ A)
        P = Q + discount * A.T @ P @ (A - B @ K)
    return K


def clarabel_problem(c, G, h, nodes, half_degree):
    """Minimise c'x with h + G x, given at the nodes, a weighted sum of squares on [-1, 1]^n.

    This is the sparse SDP form, which matches the coefficients of monomials.
    """
    import cvxpy as cp

    size = nodes.shape[1]

    def monomials(degree):
        return [e for e in itertools.product(range(degree + 1), repeat=size) if sum(e) <= degree]

    row = {exponents: i for i, exponents in enumerate(monomials(2 * half_degree))}

    def coefficients(degree, *shifts):
        """Of a sum of squares times each of some monomials."""
        basis = np.array(monomials(degree))
        gram = cp.vec(cp.Variable((len(basis),) * 2, PSD=True), "C")
        for shift in shifts:
            rows = [row[tuple(e)] for e in (basis[:, None] + basis + shift).reshape(-1, size)]
            shape = len(row), len(rows)
            yield sparse.csr_array((np.ones(len(rows)), (rows, range(len(rows)))), shape) @ gram

    (total,) = coefficients(half_degree, 0)
    for square in 2 * np.eye(size, dtype=int):
        plain, times_square = coefficients(half_degree - 1, 0, square)
        total += plain - times_square
    to_coefficients = np.linalg.inv(np.prod(nodes[:, None] ** np.array(list(row)), axis=2))
    x = cp.Variable(len(c))
    return cp.Problem(
        cp.Minimize(c @ x), [to_coefficients @ h + to_coefficients @ G @ x == total]
    ), x


class Ipopt:
    """Multiple shooting through CasADi, built once. `step` and `cost` take symbolic vectors."""

    def __init__(self, step, cost, n, low, high, discount, horizon, tolerance=1e-10):
        import casadi as ca

        self.n, self.m, self.horizon = n, len(low), horizon
        start = ca.SX.sym("x0", n)
        X = ca.SX.sym("X", n, horizon)
        U = ca.SX.sym("U", self.m, horizon)
        total, gaps, x = 0, [], start
        for t in range(horizon):
            total += discount**t * cost(x, U[:, t])
            gaps.append(X[:, t] - ca.vertcat(*step(x, U[:, t])))
            x = X[:, t]
        nlp = {
            "x": ca.vertcat(ca.vec(U), ca.vec(X)),
            "p": start,
            "f": total,
            "g": ca.vertcat(*gaps),
        }
        options = {"print_level": 0, "sb": "yes", "tol": tolerance, "bound_relax_factor": 0}
        self.solver = ca.nlpsol("mpc", "ipopt", nlp, {"ipopt": options, "print_time": False})
        free = np.full(n * horizon, np.inf)
        self.low = np.r_[np.tile(low, horizon), -free]
        self.high = np.r_[np.tile(high, horizon), free]

    def solve(self, state, guess=None):
        if guess is None:
            guess = np.r_[np.zeros(self.m * self.horizon), np.tile(state, self.horizon)]
        result = self.solver(x0=guess, p=state, lbx=self.low, ubx=self.high, lbg=0, ubg=0)
        assert self.solver.stats()["success"]
        return result["x"].full().ravel()

    def __call__(self, states):
        return np.array([self.solve(state)[: self.m] for state in states])


def pendulum_ipopt(limit=50.0, horizon=64, **options):
    import casadi as ca

    return Ipopt(
        lambda x, u: [x[0] + 0.01 * x[1], 0.999 * x[1] + 0.01 * ca.sin(x[0]) + ca.cos(x[0]) * u[0]],
        lambda x, u: 100 * x[0] ** 2 + 10 * x[1] ** 2 + u[0] ** 2,
        2, [-limit], [limit], 0.9, horizon, **options,
    )  # fmt: skip


def cart_pole_ipopt(horizon):
    import casadi as ca

    def step(x, u):
        # Solved from the mass matrix, which the environment does not use.
        s, c = ca.sin(x[2]), ca.cos(x[2])
        mass = ca.blockcat([[1.2, 0.16 * c], [c, 0.8]])
        rates = ca.solve(mass, ca.vertcat(u[0] + 0.16 * s * x[3] ** 2, 9.81 * s))
        v, omega = x[1] + 0.05 * rates[0], x[3] + 0.05 * rates[1]
        return [x[0] + 0.05 * v, v, x[2] + 0.05 * omega, omega]

    def cost(x, u):
        return ca.dot(ca.DM([2, 1, 10, 1]), x**2) + 0.1 * u[0] ** 2

    return Ipopt(step, cost, 4, [-50], [50], 0.98, horizon)


def quadrotor_ipopt(horizon):
    import casadi as ca

    def step(x, u):
        lift = 9.81 + u[0] + u[1]
        push = ca.vertcat(-lift * ca.sin(x[2]), lift * ca.cos(x[2]) - 9.81, 5 * (u[1] - u[0]))
        rates = x[3:] + 0.1 * push
        return [x[:3] + 0.1 * rates, rates]

    def cost(x, u):
        return ca.dot(ca.DM([4, 6, 3, 1, 1.5, 0.5]), x**2) + ca.sumsqr(u)

    return Ipopt(step, cost, 6, [-4.5] * 2, [4.5] * 2, 0.95, horizon)


def spline_expert(step, std, weights, discount, states, reach=3.0):
    """Optimal actions for one state, cost q x^2 + r a^2 and normal noise, by value iteration."""
    from scipy.interpolate import CubicSpline

    nodes, odds = np.polynomial.hermite_e.hermegauss(9)
    grid, values = np.linspace(-reach, reach, 121), np.zeros(121)

    def best(x, value):
        def q(a):
            following = np.clip(step(x[:, None], a[..., None], std * nodes), -reach, reach)
            return (
                weights[0] * x**2
                + weights[1] * a**2
                + discount * value(following) @ odds / odds.sum()
            )

        a = np.zeros_like(x)
        for width in 6 * 0.25 ** np.arange(9):
            trials = a + np.linspace(-width, width, 9)[:, None]
            a = trials[q(trials).argmin(axis=0), np.arange(len(x))]
        return a, q(a)

    for _ in range(80):
        values = best(grid, CubicSpline(grid, values))[1]
    return best(states, CubicSpline(grid, values))[0]
