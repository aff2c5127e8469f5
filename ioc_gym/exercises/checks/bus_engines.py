from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import optimize, special

from ioc_gym._runtime import Array
from ioc_gym.exercises.checks.bellman_lp import chain
from ioc_gym.exercises.checks.grid_world import soft_minimum, soft_optimum
from ioc_gym.exercises.steps import graded, pair, require, require_close, shaped

BUSES, MONTHS = 30, 60


class Records(NamedTuple):
    """What the student's last three functions get. The discount is low enough for sweeps."""

    transitions: Array
    discount: float
    mileage: Array
    replaced: Array


def _engines(rises: Array, bins: int) -> Array:
    driven_from = np.outer(np.arange(bins), [1, 0])
    reached = np.minimum(driven_from[..., None] + np.arange(len(rises)), bins - 1)
    return rises @ np.eye(bins)[reached]


def _choices(parameters: Array, transitions: Array, discount: float) -> Array:
    upkeep = parameters[1] * np.arange(len(transitions)) / 1000
    cost = np.stack(np.broadcast_arrays(upkeep, parameters[0]), axis=1)
    return soft_optimum(transitions, cost, discount)[0]


def _simulated(rng: Generator) -> tuple[Array, Records]:
    """The true parameters, and records with enough of both choices to have a likeliest pair."""
    rises, bins = rng.dirichlet([4, 4, 4]), int(rng.integers(15, 25))
    transitions = _engines(rises, bins)
    truth, discount = rng.uniform([3, 40], [5, 80]), rng.uniform(0.8, 0.9)
    policy, states = _choices(truth, transitions, discount), np.zeros(BUSES, dtype=int)
    mileage, replaced = np.zeros((2, BUSES, MONTHS), dtype=int)
    for month in range(MONTHS):
        actions = rng.binomial(1, policy[states, 1])
        mileage[:, month], replaced[:, month] = states, actions
        driven = rng.choice(len(rises), BUSES, p=rises)
        states = np.minimum(np.where(actions, 0, states) + driven, bins - 1)
    return truth, Records(transitions, discount, mileage, replaced)


def _surprise(parameters: Array, records: Records) -> float:
    """Minus the log likelihood."""
    policy = _choices(parameters, records.transitions, records.discount)
    return -np.log(policy[records.mileage, records.replaced]).sum()


def _require_likeliest(answer: Any, truth: Array, records: Records) -> None:
    found = _surprise(shaped(answer, (2,), "(RC, theta)"), records)
    shortfall = found - optimize.minimize(_surprise, truth, (records,), method="L-BFGS-B").fun
    require(shortfall < 0.01, f"Another (RC, theta) has a log likelihood {shortfall:.2g} higher.")


@graded("Add one rise at a time, since several can end in the last bin. Every P[s, 1] is P[0, 0].")
def _transitions(transitions: Any, rng: Generator) -> None:
    rises, bins = rng.dirichlet(np.ones(rng.integers(2, 5))), int(rng.integers(6, 12))
    require_close(transitions(rises, bins), _engines(rises, bins), "P")


@graded("exp(-Q) is 0 for a large Q. special.logsumexp copes with that.")
def _soft_bellman(soft_bellman: Any, rng: Generator) -> None:
    transitions, _, cost, discount = chain(rng)
    values = rng.normal(2000, 1, len(cost))
    q = cost + discount * transitions @ values
    policy, softened = pair(soft_bellman(transitions, cost, discount, values))
    require_close(softened, soft_minimum(q, axis=1), "T")
    require_close(policy, special.softmax(-q, axis=1), "The policy")


@graded("F is np.einsum('sa,sat->st', policy, P), and changes with the policy at each step.")
def _fixed_point(fixed_point: Any, rng: Generator) -> None:
    """By the equation itself, since sweeps would take too long."""
    transitions, _, cost, _ = chain(rng)
    policy, values = pair(fixed_point(transitions, cost.copy(), 0.9999))
    q = cost + 0.9999 * transitions @ shaped(values, (len(cost),), "V")
    require_close(soft_minimum(q, axis=1) - values, np.zeros(len(cost)), "T - V")
    require_close(policy, special.softmax(-q, axis=1), "The policy", 1e-4)


@graded("policy[mileage, replaced] has the probability of each record's choice.", instances=2)
def _log_likelihood(log_likelihood: Any, rng: Generator) -> None:
    truth, records = _simulated(rng)
    expected = -_surprise(truth, records)
    require_close(log_likelihood(truth, *records), expected, "The log likelihood")


@graded("Give optimize.minimize minus your log_likelihood, and return its .x.", instances=1)
def _estimate(estimate: Any, rng: Generator) -> None:
    truth, records = _simulated(rng)
    _require_likeliest(estimate(*records), truth, records)


@graded("RC is paid if action is 1, and 0.001 * theta * state only if it is 0.", instances=1)
def _library_fit(library_fit: Any, rng: Generator) -> None:
    truth, records = _simulated(rng)
    fit = library_fit(*records)
    require(hasattr(fit, "estimates"), "Return the Fit that train() gives.")
    estimates = fit.estimates or {}
    require(set(estimates) == {"RC", "theta"}, f"It estimates {list(estimates)}, not RC and theta.")
    _require_likeliest([estimates["RC"], estimates["theta"]], truth, records)
