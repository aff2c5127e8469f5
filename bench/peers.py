"""The solver beside Clarabel, and MPC beside IPOPT, at equal accuracy in one run."""

import subprocess
import sys
from functools import partial

import numpy as np
from common import report, timed

import ioc_gym as ioc
from ioc_gym.data.in_model.samples import to_samples
from ioc_gym.estimators.methods.sos_program import build_program
from ioc_gym.estimators.problem import Problem
from ioc_gym.wsos.nodes import interpolation
from ioc_gym.wsos.solver import solve
from mpc_logs import unicycle, unicycle_starts
from oracles import clarabel_problem, pendulum_ipopt
from systems import learn, make

ENV = make("InvertedPendulum")
COST = ENV.unwrapped.cost
DEMOS = ioc.demonstrate(ENV, 256, 1, 0)
STATES, START = np.random.default_rng(0).uniform(-1, 1, (4096, 2)), np.array([1.0, 0.0])


def program():
    problem = Problem(COST, to_samples(DEMOS, COST.model)[0], np.zeros(3, bool), None)
    return build_program(problem, (5, 4))


def our_solve(p, tolerance):
    return solve(p.c, p.G, p.h, p.cone, tolerance=tolerance)


def our_train():
    interpolation.cache_clear()
    return learn(DEMOS, ENV, method="sos", refine=False, degrees=(5, 4))


def our_batch():
    return ioc.MPC(COST.model, COST).predict(STATES)[0]


def our_closed_loop():
    """The seconds, the state and the action of each step."""
    env, policy = make("InvertedPendulum", noise=0.004), ioc.MPC(COST.model, COST)
    state, _ = env.reset(seed=0, options={"state": START})
    policy.predict(state)
    for _ in range(200):
        seconds, (action, _) = timed(partial(policy.predict, state))
        yield seconds, state, action
        state = env.step(action)[0]


def our_constrained(cost):
    """The seconds, the state, the action and the episode of each step."""
    for episode, state in enumerate(unicycle_starts(6, 0)):
        policy = ioc.MPC(cost.model, cost)
        for _ in range(60):
            seconds, (action, _) = timed(partial(policy.predict, state))
            yield seconds, state, action, episode
            state = cost.model.step(state, action)


def solver():
    p = program()
    peer, _ = clarabel_problem(p.c, p.G, p.h, interpolation(3, 5).nodes, 5)
    peer.solve(solver="CLARABEL")
    theirs = peer.solver_stats.solve_time
    optimum = solve(p.c, p.G, p.h, p.cone, tolerance=1e-11).objective
    for tolerance in 10.0 ** -np.arange(5, 11):  # The loosest that is as accurate as the peer.
        ours, solution = timed(partial(our_solve, p, tolerance), 5)
        if (error := abs(solution.objective - optimum)) <= abs(peer.value - optimum):
            break
    gap = f"errors in the objective {error:.0e} and {abs(peer.value - optimum):.0e}"
    report("pendulum program at (5, 4)", ours, theirs, 100, gap)

    ours, fit = timed(our_train, 5)
    gap = f"optima differ by {abs(fit.suboptimality - peer.value - p.offset):.0e}"
    report("a whole train(), with no nodes cached", ours, theirs, 30, gap)


def batch():
    ipopt = pendulum_ipopt(tolerance=1e-6)
    theirs, expected = timed(lambda: ipopt(STATES))
    ours, actions = timed(our_batch, 5)
    gap = f"actions within {np.abs(actions - expected).max():.0e}"
    report("MPC on 4,096 states, a state", ours / 4096, theirs / 4096, 15, gap)


def closed_loop():
    ipopt = pendulum_ipopt(tolerance=1e-6)
    guess, rows = ipopt.solve(START), []
    for ours, state, action in our_closed_loop():
        guess = np.r_[guess[1:64], guess[63], guess[66:], guess[-2:]]  # A step on, as for ours.
        theirs, guess = timed(partial(ipopt.solve, state, guess))
        rows.append((ours, theirs, abs(action[0] - guess[0])))
    ours, theirs, gaps = np.transpose(rows)
    report(
        "MPC in closed loop, warm",
        ours.mean(),
        theirs.mean(),
        1,
        f"actions within {gaps.max():.0e}",
    )


def constrained():
    cost, ipopt = unicycle(tolerance=1e-8)  # At 1e-6 its actions are off by 1e-2.
    rows = []
    for ours, state, action, episode in our_constrained(cost):
        theirs, expected = timed(partial(ipopt.act, state, episode))
        rows.append((ours, theirs, np.abs(action - expected).max()))
    ours, theirs, gaps = np.transpose(rows)
    work = "MPC round an obstacle in closed loop, cold starts included"
    report(work, ours.mean(), theirs.mean(), 1, f"actions within {gaps.max():.0e}")


def start_up():
    command = [sys.executable, "-m", "ioc_gym", "--help"]
    seconds, _ = timed(lambda: subprocess.run(command, check=True, capture_output=True), 5)
    print(f"ioc-gym --help: {seconds:.2f} s (target 0.5)")


if __name__ == "__main__":
    for name in sys.argv[1:] or ("solver", "batch", "closed_loop", "constrained", "start_up"):
        globals()[name]()
