"""What an expert with discrete actions chose, and what each alternative would have led to."""

from __future__ import annotations

import dataclasses
from functools import cached_property

import numpy as np
from scipy import sparse

from ioc_gym._runtime import Array
from ioc_gym.control.choices.mesh import Mesh
from ioc_gym.control.choices.process import NEVER, Process, process_of
from ioc_gym.data.in_model.samples import Samples
from ioc_gym.errors import InputError
from ioc_gym.estimators.problem import Problem
from ioc_gym.problem.finite_features import FiniteFeatures

TICKS = {1: 201, 2: 51, 3: 17, 4: 9}  # of a mesh, by its states. The controller's own is finer.
MOST_DECISIONS = 5000  # on a mesh, whose error more would not repair


@dataclasses.dataclass(frozen=True)
class Choices:
    """A *decision* is a state, at a stage, in which the expert chose.

    The matrices have a row for each action and, within it, each state or decision. Their columns
    are *terms*, of which `folding` gives the features' weights.

    Attributes:
        design: the terms in every state of the process.
        here, onward: at the decisions, an action's cost to go is here @ weights + onward @ values.
        counts: how often each action was taken, indexed (action, decision).
        places: on a finite system, the stage and the state of each decision.
        waypoints: which terms each mark one state that is not terminal.
        taken: on a finite system, where each sample stands in the flattened `counts`.
    """

    process: Process
    design: sparse.csr_array
    folding: sparse.csr_array
    here: sparse.csr_array
    onward: sparse.csr_array
    counts: Array
    places: tuple[Array, ...] = ()
    waypoints: Array | bool = False
    taken: Array = dataclasses.field(default_factory=lambda: np.empty(0, int))

    @property
    def n_terms(self) -> int:
        return int(self.design.shape[1])

    @cached_property
    def sizes(self) -> Array:
        """Each term's largest size at the decisions, or anywhere if it is zero at them all."""
        near, anywhere = (abs(m).max(axis=0).toarray().ravel() for m in (self.here, self.design))
        return np.where(near > 0, near, np.where(anywhere > 0, anywhere, 1))

    @cached_property
    def offered(self) -> Array:
        """Whether each action is, at each decision."""
        if not self.places:
            return np.ones(self.counts.shape, bool)
        return np.broadcast_to(self.process.offered, self.process.shape[1:])[:, self.places[1]]

    @cached_property
    def at_random(self) -> Array:
        """The odds of an expert that does not care."""
        return self.offered / self.offered.sum(axis=0)

    def costs(self, weights: Array) -> Array:
        return np.reshape(self.design @ weights, self.process.shape[1:])

    def to_go(self, weights: Array, values: Array) -> Array:
        to_go = self.here @ weights + self.onward @ values.ravel()
        return np.where(self.offered, to_go.reshape(self.counts.shape), NEVER)

    def loss_against_chance(self, advantages: Array, counts: Array) -> float:
        """What these choices lose, over what random ones would. Both are by (action, decision)."""
        chance = np.sum(self.at_random * advantages, axis=0) @ counts.sum(axis=0)
        return float(np.vdot(counts, advantages) / chance) if chance > 0 else 1.0


def finite_choices(problem: Problem) -> Choices:
    """With a feature for each state, a last term is a level that they share.

    A rule that favours small weights then asks for few departures from a plain cost of time.
    """
    template, samples = problem.template, problem.samples
    assert isinstance(template.features, FiniteFeatures)
    system = template.features.system
    process = process_of(system, template.discount, template.horizon)
    folding = sparse.eye_array(len(template.features), format="csr")
    marked = template.features.marked
    waypoints = np.zeros(folding.shape[0], bool) if marked is None else ~system.terminal[marked]
    if marked is not None and system.terminal.any():
        folding = sparse.hstack([folding, 1.0 * waypoints[:, None]], format="csr")
        waypoints = np.r_[waypoints, False]
    design = sparse.csr_array(template.features.matrix @ folding)
    if problem.occupancy is None:
        when, where = stages_of(samples, template.horizon), system.indices(samples.states)
        decisions, which = np.unique(when * system.n_states + where, return_inverse=True)
        taken = samples.actions[:, 0].astype(int) * len(decisions) + which
    else:  # It says where the expert was, but not what it chose.
        decisions = np.flatnonzero(np.tile(~system.terminal, process.stages))
        taken = np.empty(0, int)
    counts = 1.0 * np.bincount(taken, minlength=system.n_actions * len(decisions))
    counts = counts.reshape(system.n_actions, -1)
    stages, states = np.divmod(decisions, system.n_states)
    rows = (np.c_[: system.n_actions] * system.n_states + states).ravel()
    onward = process.onward(np.tile(stages, system.n_actions), rows)
    here, places = design[rows], (stages, states)
    return Choices(process, design, folding, here, onward, counts, places, waypoints, taken)


def mesh_choices(problem: Problem, mesh: Mesh, levels: Array) -> Choices:
    """The terms are the features less their `levels`. The decisions need not lie on nodes."""
    template = problem.template
    samples, actions = problem.uniform_samples(MOST_DECISIONS), mesh.choices.all

    def terms(states: Array) -> sparse.csr_array:
        with np.errstate(all="ignore"):
            values = template.features(states[None], actions[:, None]) - levels
        if not np.isfinite(values).all():
            raise InputError("A feature is not finite everywhere near the data. Make it so.")
        return sparse.csr_array(values.reshape(-1, len(levels)))

    process, design = mesh.process(template.discount), terms(mesh.nodes)
    here, onward = terms(samples.states), mesh.onward(samples.states, template.discount)
    counts = 1.0 * (mesh.choices.index(samples.actions) == np.c_[: len(actions)])
    folding = sparse.eye_array(len(levels), format="csr")
    return Choices(process, design, folding, here, onward, counts)


def term_flags(choices: Choices, flags: Array) -> Array:
    """From a flag for each feature. A shared level has it if all do."""
    return np.r_[flags, np.full(choices.n_terms - len(flags), flags.all())]


def stages_of(samples: Samples, horizon: int | None) -> Array:
    episodes = samples.episodes
    if horizon is None:
        return np.zeros(len(episodes), int)
    stages = np.arange(len(episodes)) - np.searchsorted(episodes, episodes)
    if stages.max() >= horizon or (horizon > 1 and not stages.any()):
        raise InputError(
            f"With a horizon of {horizon} the best action depends on the step, and the longest "
            f"episode here has {stages.max() + 1}. Pass whole episodes, and their horizon=."
        )
    return stages
