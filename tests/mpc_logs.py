"""Experts that are real model predictive controllers, solved by IPOPT through CasADi."""

import numpy as np

import ioc_gym as ioc
from systems import box, episodes_of

# Two masses on springs, each with a force on it.
SPRINGS = np.array([[0, 1, 0, 0], [-2, -0.1, 1, 0], [0, 0, 0, 1], [1, 0, -1.5, -0.1]])
FORCES = np.array([[0, 0], [1, 0], [0, 0], [0, 0.7]])
MASS_WEIGHTS = [3, 0.5, 1, 2, 0.2, 0.1]


class Mpc:
    """`step`, `cost` and the rest take CasADi's vectors; `cost` gets the previous action too."""

    def __init__(
        self,
        step,
        cost,
        n,
        m,
        horizon,
        limit=np.inf,
        terminal=None,
        constraint=None,
        tolerance=1e-10,
    ):
        import casadi as ca

        start, X, U = ca.SX.sym("s", n + m), ca.SX.sym("X", n, horizon), ca.SX.sym("U", m, horizon)
        x, before, total, gaps, limits = start[:n], start[n:], 0, [], []
        for t in range(horizon):
            total += cost(x, U[:, t], before)
            gaps.append(X[:, t] - step(x, U[:, t]))
            x, before = X[:, t], U[:, t]
            limits += [constraint(x)] if constraint else []
        total += terminal(x) if terminal else 0
        rows = ca.vertcat(*gaps, *limits)
        nlp = {"x": ca.vertcat(ca.vec(U), ca.vec(X)), "p": start, "f": total, "g": rows}
        options = {"print_level": 0, "sb": "yes", "tol": tolerance, "bound_relax_factor": 0}
        self.solver = ca.nlpsol("mpc", "ipopt", nlp, {"ipopt": options, "print_time": False})
        high = np.r_[np.broadcast_to(limit, (horizon, m)).ravel(), np.full(n * horizon, np.inf)]
        low = np.where(np.arange(rows.shape[0]) < n * horizon, 0, -np.inf)
        self.bounds = {"lbx": -high, "ubx": high, "lbg": low, "ubg": 0}
        self.n, self.m, self.horizon, self.plans = n, m, horizon, {}

    def act(self, state, row=0):
        """Each row is an episode, which goes on from its last plan."""
        n, m, last = self.n, self.m, self.plans.get(row)
        if last is None:
            before, guess = (
                np.zeros(m),
                np.r_[np.zeros(m * self.horizon), np.tile(state, self.horizon)],
            )
        else:
            actions, states = np.split(last, [m * self.horizon])
            before, guess = actions[:m], np.r_[actions[m:], actions[-m:], states[n:], states[-n:]]
        self.plans[row] = (
            self.solver(x0=guess, p=np.r_[state, before], **self.bounds)["x"].full().ravel()
        )
        assert self.solver.stats()["success"]
        return self.plans[row][:m]

    def episodes(self, model, starts, steps):
        self.plans = {}
        return episodes_of(
            lambda xs: np.array([self.act(x, i) for i, x in enumerate(xs)]),
            model.step,
            starts,
            steps,
        )


def masses(horizon, rate=0.0, terminal="running", episodes=6, steps=20):
    """The learner's arguments. `terminal` is "running", None, or a weight on each state."""
    import casadi as ca

    model = ioc.Model.from_linear((SPRINGS, FORCES), 0.2, box(2, 3))
    A, B = model.step(np.eye(4), np.zeros(2)).T, model.step(np.zeros(4), np.eye(2)).T
    q, r = ca.DM(MASS_WEIGHTS[:4]), ca.DM(MASS_WEIGHTS[4:])
    final = terminal and (lambda x: ca.dot(q if terminal == "running" else ca.DM(terminal), x**2))
    expert = Mpc(
        lambda x, u: A @ x + B @ u,
        lambda x, u, before: ca.dot(q, x**2) + ca.dot(r, u**2) + rate * ca.sumsqr(u - before),
        4, 2, horizon, 3, final,
    )  # fmt: skip
    features = {name: f"{name}**2" for name in model.names}
    if rate:
        features["rate"] = "(a0 - prev(a0))**2 + (a1 - prev(a1))**2"
    demos = expert.episodes(model, np.random.default_rng(0).normal(size=(episodes, 4)), steps)
    return {"demonstrations": demos, "model": model, "features": features, "discount": 1}


UNICYCLE_WEIGHTS = [1, 2, 0.5, 0.3]


def unicycle(horizon=25, tolerance=1e-10):
    """A cost, and IPOPT for it: drive to the origin, round a disc of radius 0.6 at (-2, 0)."""
    import casadi as ca

    def rates(x, u, lib):
        return [u[0] * lib.cos(x[2]), u[0] * lib.sin(x[2]), u[1]]

    model = ioc.Model(
        lambda x, a: x + 0.1 * np.stack(rates(x.T, a.T, np), axis=-1),
        box(3),
        box(2, 2),
        state_names=["x", "y", "heading"],
        action_names=["speed", "turn"],
        constraints={"clearance": "0.36 - (x + 2)**2 - y**2"},
    )
    features = {
        "place": "x**2 + y**2",
        "heading": "heading**2",
        "speed": "speed**2",
        "turn": "turn**2",
    }
    cost = ioc.Cost(model, features, UNICYCLE_WEIGHTS, 1, horizon=horizon, terminal_cost="running")

    def of_state(x):
        return x[0] ** 2 + x[1] ** 2 + 2 * x[2] ** 2

    expert = Mpc(
        lambda x, u: x + 0.1 * ca.vertcat(*rates(x, u, ca)),
        lambda x, u, _: of_state(x) + 0.5 * u[0] ** 2 + 0.3 * u[1] ** 2,
        3, 2, horizon, 2, of_state, lambda x: 0.36 - (x[0] + 2) ** 2 - x[1] ** 2, tolerance,
    )  # fmt: skip
    return cost, expert


def unicycle_starts(count, seed):
    rng = np.random.default_rng(seed)
    sides = rng.choice([-1, 1], count) * rng.uniform(0.15, 0.6, count)
    return np.c_[rng.uniform(-4.5, -3.5, count), sides, rng.uniform(-0.1, 0.1, count)]
