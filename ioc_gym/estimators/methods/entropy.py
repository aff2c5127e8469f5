"""Maximum causal entropy, for an expert that chooses among discrete actions with some noise."""

from __future__ import annotations

import dataclasses

import numpy as np

from ioc_gym._runtime import TINY, Array
from ioc_gym.control.choices.mesh import MOST_CHOICES, MOST_STATES, Mesh, fits_mesh, strolls
from ioc_gym.control.controllers.task import ControlTask, Indecision
from ioc_gym.control.selection import OptimalControl
from ioc_gym.errors import InputError
from ioc_gym.estimators.evidence.choices import (
    TICKS,
    Choices,
    finite_choices,
    mesh_choices,
    term_flags,
)
from ioc_gym.estimators.evidence.chosen import Likely, at_unit_norm
from ioc_gym.estimators.evidence.likelihood import WIDE, Actions, Occupancy, Softened, finite_prior
from ioc_gym.estimators.evidence.newton import FIRST_RADIUS, Prior, maximise
from ioc_gym.estimators.game.aims import aims_of
from ioc_gym.estimators.game.curves import curves_of, generic_curves
from ioc_gym.estimators.methods.base import Estimator, Suitability
from ioc_gym.estimators.problem import Estimate, Problem
from ioc_gym.estimators.tolerances import ENOUGH, PRECISELY, ROUGHLY
from ioc_gym.problem.cost import altered
from ioc_gym.problem.model import Model

# The prior's spreads, in nats a step, for a generic feature of the state and for the use of an
# action, each by its own spread near the expert.
GENERIC, HABIT = 10.0, 0.5
RESPREADS, SETTLED, NARROWEST = 5, 0.3, 0.01  # single states' spread: updates, a change, a floor
FIRST_LAPSES, DECISIVE = 0.1, 5.0  # and the nats that they must gain to be believed in
FAINT = 1e-4  # the power of a barrier at zero that biases no estimate
EXACTLY = 1e5  # the episodes that an occupancy vector counts as
SURVIVED = 0.9  # the quantile of each feature, near the expert, that staying alive pays for


class CausalEntropy(Estimator):
    name = "entropy"

    def needs(self, model: Model) -> str | None:
        if model.traits.finite or fits_mesh(model):
            return None
        return (
            f"a finite system, or at most {MOST_CHOICES} discrete actions and {MOST_STATES} states "
            "from any of which the model can start"
        )

    def suitability(self, problem: Problem) -> Suitability:
        return Suitability.SUITS

    def price(self, problem: Problem) -> float:
        return 1  # After the linear program, and before any game.

    def fit(self, problem: Problem) -> Likely:
        return _finite(problem) if problem.model.traits.finite else _meshed(problem)


def _finite(problem: Problem) -> Likely:
    choices, system = finite_choices(problem), problem.model.traits.finite
    assert system is not None
    prior = finite_prior(choices, term_flags(choices, problem.nonnegative))
    # Entropy pays for staying in an episode. Where a level could absorb that, it is charged for.
    entropy_offset = np.log(system.n_actions) * (choices.n_terms > len(problem.nonnegative))
    start = Softened(choices, prior.start, entropy_offset)
    if problem.occupancy is not None:
        return _matching(problem, start, prior, _occupancy(problem, choices))
    plain = _likeliest(problem, start, prior, Actions())
    if plain.misfit == 0 and not np.any(choices.waypoints & (entropy_offset > 0)):
        return plain
    lapsing = _likeliest(problem, plain.optimum.point, plain.prior, Actions(FIRST_LAPSES))
    losses = [Actions(each.lapses).loss(each.optimum.point) for each in (plain, lapsing)]
    return lapsing if losses[1] < losses[0] - DECISIVE else plain


def _likeliest(problem: Problem, start: Softened, prior: Prior, evidence: Actions) -> Likely:
    """Single states get the spread that the data bears out, by MacKay's (1992) update."""
    optimum, single = maximise(start, evidence.near, prior, ENOUGH), start.choices.waypoints
    for _ in range(RESPREADS):
        if not (np.any(single) and isinstance(optimum.information, np.ndarray)):
            break
        scaled = prior.spreads * optimum.information * prior.spreads[:, None]
        decided = 1 - np.linalg.inv(scaled + np.eye(len(scaled))).diagonal()[single]
        spread = np.linalg.norm(optimum.point.weights[single]) / np.sqrt(decided.sum() + TINY)
        if abs(np.log((spread := max(spread, NARROWEST)) / prior.spreads[single].max())) < SETTLED:
            break
        prior = Prior(np.where(single, spread, prior.spreads), prior.positive)
        optimum = maximise(optimum.point, evidence.near, prior, ENOUGH)
    if isinstance(optimum.information, np.ndarray) and not problem.generic_features:
        unbiased = dataclasses.replace(prior, power=FAINT)
        optimum = maximise(optimum.point, evidence.near, unbiased, PRECISELY)
    found = Likely.on_finite(problem, optimum, prior, evidence.meant(optimum.point))
    return dataclasses.replace(found, lapses=evidence.lapses)


def _matching(problem: Problem, start: Softened, prior: Prior, evidence: Occupancy) -> Likely:
    radius = FIRST_RADIUS * np.sqrt(len(start.weights))  # Each weight may move that far at once.
    optimum = maximise(start, evidence.near, prior, ROUGHLY, radius)
    visits, last = evidence.visits(optimum.point)
    counts = evidence.attendance(optimum.point, visits) * optimum.point.local.odds
    own = visits.sum(axis=0) + last
    mismatch = float(np.abs(own - evidence.times).sum() / 2 / own.sum())
    return dataclasses.replace(Likely.on_finite(problem, optimum, prior, counts), mismatch=mismatch)


def _occupancy(problem: Problem, choices: Choices) -> Occupancy:
    """Where no state is terminal the total is known, and shows whether last states are counted."""
    template, system, times = problem.template, problem.model.traits.finite, problem.occupancy
    assert system is not None
    assert times is not None
    if system.start is None or template.features.take_action.any():
        raise InputError(
            "An occupancy vector needs the model's start=, and features of the state alone. "
            "Pass those, or episodes."
        )
    steps, discount, last = template.horizon, template.discount, bool(template.horizon)
    if not system.terminal.any():
        sums = np.cumsum(discount ** np.arange(steps + 1.0)) if steps else [1 / (1 - discount)]
        last = last and not np.isclose(times.sum(), sums[-2])
        times = times * sums[-2 if steps and not last else -1] / times.sum()
    return Occupancy(times, system.start, EXACTLY, last, choices.design[: len(times)].T.tocsr())


def _meshed(problem: Problem) -> Likely:
    """Where only mistakes end episodes, a step earns what most steps near the expert cost."""
    model, template, samples = problem.model, problem.template, problem.subsample
    x = strolls(model, samples.states)
    tried = x, model.actions.draw(len(x), problem.rng)
    values, arrives = template.features(*tried), problem.samples.arrivals(model).mean()
    varying = np.ptp(values, axis=0) > 0
    levels = np.quantile(values, SURVIVED, axis=0) * varying * (model.terminates and not arrives)
    spreads: Array | float = WIDE
    if problem.generic_features:
        spreads = np.where(template.features.take_action, HABIT, GENERIC)
    sizes = np.where(varying, values.std(axis=0), problem.scales)
    positive = problem.nonnegative | (problem.penalties & (varying | (arrives > 1 / 2)))
    mesh = Mesh.around(model, samples.states, TICKS[model.n_states])
    choices, prior = mesh_choices(problem, mesh, levels), Prior(spreads / sizes, positive)
    start = Softened(choices, prior.start, np.log(len(mesh.choices)))
    optimum = maximise(start, Actions().near, prior, ROUGHLY)

    cost, size = at_unit_norm(problem, optimum.point.weights)
    if levels.any():
        cost = altered(cost, alive_bonus=float(cost.vector @ levels))
    curves = curves_of(problem, generic_curves(problem))
    more_ended = model.terminates * (1 - 2 * arrives)
    aims = aims_of(cost, curves, (samples.states, samples.actions), tried, more_ended)
    shape = " x ".join([str(mesh.lattice.ticks)] * model.n_states)
    estimate = Estimate(cost.vector, f"entropy on a mesh of {shape} states", aims=aims)
    noise = Indecision(1 / size, start.entropy_offset / size)
    control = OptimalControl(ControlTask(cost, samples.states, samples.actions, noise=noise))
    return Likely(problem, estimate, control, choices, optimum, prior, choices.counts)
