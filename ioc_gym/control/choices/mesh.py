"""A few continuous states as a finite process, by interpolation between the nodes of a lattice."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import numpy as np
from scipy import sparse

from ioc_gym._runtime import Array, rms
from ioc_gym.control.choices.process import FARTHEST_SIGHT, Process
from ioc_gym.control.lattice import Lattice
from ioc_gym.problem.kernel import mean_and_offsets, successors_under
from ioc_gym.problem.model import Model
from ioc_gym.problem.noise import Rule
from ioc_gym.problem.spaces import Labels
from ioc_gym.wsos.basis import Region

MOST_STATES, MOST_CHOICES = 4, 27
STROLLS, STROLL_STEPS = 512, 12  # random walks from the expert's states
STUBBORNNESS = 0.7  # the chance that such a walk repeats its action
PROBES = 200  # along each axis, for an ending
TOLERANCE = 1e-4  # of the stage costs, on Bellman's equation; interpolation errs by more


def fits_mesh(model: Model) -> bool:
    small = model.n_states <= MOST_STATES and len(model.labels or ()) in range(1, MOST_CHOICES + 1)
    return small and model.starts_anywhere and model.traits.finite is None


def strolls(model: Model, states: Array) -> Array:
    """These states, and those that a few wrong actions lead to, which a controller must know."""
    rng = np.random.default_rng(0)
    x, a = states[rng.integers(len(states), size=STROLLS)], model.actions.draw(STROLLS, rng)
    seen = [x]
    for _ in range(STROLL_STEPS):
        a = np.where(rng.random((STROLLS, 1)) < STUBBORNNESS, a, model.actions.draw(STROLLS, rng))
        with np.errstate(all="ignore"):
            following = model.sample(x, a, rng)
        stopped = model.is_terminal(x) | ~np.isfinite(following).all(axis=1)
        seen.append(x := np.where(stopped[:, None], x, following))
    return np.concatenate(seen)


@dataclasses.dataclass(frozen=True)
class Mesh:
    """A model on a lattice of states, with a rule for its `noise`, or else at that one's mean.

    The `actions` to choose among are indexed (action, 1, coordinate), to broadcast over states.
    """

    model: Model
    lattice: Lattice
    actions: Array
    noise: Rule | None

    @classmethod
    def around(cls, model: Model, states: Array, count: int) -> Mesh:
        """For discrete actions, with `count` ticks an axis, and finest where the expert goes."""
        assert model.labels is not None
        noise = None if model.noise is None else model.noise.scenarios()
        return cls(model, StretchedLattice(model, states, count), model.labels.all[:, None], noise)

    @property
    def choices(self) -> Labels:
        assert self.model.labels is not None
        return self.model.labels

    @property
    def nodes(self) -> Array:
        return self.lattice.nodes

    def outcomes(self, states: Array, discount: float, actions: Array) -> Rule:
        """Next states, and discounted probabilities that are 0 at terminal ones.

        Both are indexed (noise, action, state, ...), and `actions` (action, state, coordinate).
        """
        with np.errstate(all="ignore"):
            following, odds = successors_under(self.model, states[None], actions, self.noise)
        return Rule(following, discount * odds[:, None, None] * ~self.model.is_terminal(following))

    def onward(self, states: Array, discount: float) -> sparse.csr_array:
        """The nodes' discounted odds, with a row for each action and, within it, state."""
        outcomes = self.outcomes(states, min(discount, FARTHEST_SIGHT), self.actions)
        return self.lattice.interpolator(*outcomes)

    def process(self, discount: float) -> Process:
        kernel = self.onward(self.nodes, discount)
        return Process(kernel, np.zeros(len(self.nodes), bool), tolerance=TOLERANCE)


@dataclasses.dataclass(frozen=True)
class MeshValue:
    """The cost-to-go of these stage `costs` of (x, a), from its `values` at a mesh's nodes."""

    mesh: Mesh
    costs: Callable[[Array, Array], Array]
    discount: float
    values: Array

    def __call__(self, states: Array) -> Array:
        return self.mesh.lattice.interpolate(self.values, self.mesh.model.wrap(states))

    def q(self, states: Array, actions: Array, depth: int = 1) -> Array:
        """Indexed (action, state), from so many exact steps and then the interpolated values."""
        following, odds = self.mesh.outcomes(states, self.discount, actions)
        if depth == 1:
            ahead = self.mesh.lattice.interpolate(self.values, following)
        else:
            rows = np.nan_to_num(following).reshape(-1, states.shape[-1])
            ahead = self.q(rows, self.mesh.actions, depth - 1).min(axis=0).reshape(odds.shape)
        return self.costs(states[None], actions) + (odds * ahead).sum(axis=0)


class StretchedLattice(Lattice):
    """It spans where some states lead, evenly within about a spread and ever more widely beyond."""

    def __init__(self, model: Model, states: Array, ticks: int) -> None:
        centre, offsets = mean_and_offsets(model, states)
        wide = model.difference(strolls(model, states), centre)
        reached = np.vstack([offsets, wide, _nearest_endings(model, centre)])
        low, high = reached.min(axis=0), reached.max(axis=0)
        turning = [i for i in model.periodic if high[i] - low[i] > (model.high - model.low)[i] / 2]
        high[turning] = (model.high - model.low)[turning] / 2
        low[turning], high[high == low] = -high[turning], low[high == low] + 1
        spread = np.where(np.any(wide, axis=0), rms(wide, axis=0), 1)
        first, last = np.arcsinh([low, high] / spread)
        self._model, self._centre = model, centre
        self._offsets = spread * np.sinh(np.linspace(first, last, ticks))  # by (tick, axis)
        # The ticks' numbers make an even lattice.
        numbers = Region(np.zeros(model.n_states), np.full(model.n_states, ticks - 1.0))
        super().__init__(numbers, ticks, tuple(turning))
        self.nodes = model.wrap(centre + np.take_along_axis(self._offsets, self.indices, axis=0))

    def _corners(self, points: Array) -> tuple[Array, Array]:
        offsets = np.moveaxis(self._model.difference(points, self._centre), -1, 0)
        pairs = zip(offsets, self._offsets.T, strict=True)
        numbers = [np.interp(x, ticks, np.arange(self.ticks)) for x, ticks in pairs]
        return super()._corners(np.stack(numbers, -1))


def _nearest_endings(model: Model, centre: Array) -> Array:
    """Offsets along the axes. A slow drift can reach an ending that no short stroll does."""
    found = [np.zeros(model.n_states)]
    for bounds in (model.state_low, model.state_high):
        for ray in np.diag(np.where(np.isfinite(bounds), bounds - centre, 0)):
            points = np.linspace(0, 1, PROBES)[:, None] * ray
            found.append(points[model.is_terminal(model.wrap(centre + points)).argmax()])
    return np.array(found)
