"""A few continuous states as a finite process, on a mesh that is finest where the expert goes."""

from __future__ import annotations

import dataclasses

import numpy as np
from scipy import sparse

from ioc_gym._runtime import Array, rms
from ioc_gym.control.choices.process import FARTHEST_SIGHT, Endless
from ioc_gym.control.lattice import Lattice
from ioc_gym.problem.cost import Cost
from ioc_gym.problem.kernel import mean_and_offsets, successors_under
from ioc_gym.problem.model import Model
from ioc_gym.problem.spaces import Labels
from ioc_gym.wsos.basis import Region

MOST_STATES, MOST_CHOICES = 4, 27
STROLLS, STROLL_STEPS = 512, 12  # random walks from the expert's states
STUBBORNNESS = 0.7  # the chance that such a walk repeats its action
PROBES = 200  # along each axis, for an ending
TOLERANCE = 1e-4  # Interpolation errs by more.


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
    """`ticks`, a row an axis, are offsets from the `centre`. Beyond them a face's value holds."""

    model: Model
    centre: Array
    ticks: Array
    lattice: Lattice  # of the ticks' indices

    @classmethod
    def around(cls, model: Model, states: Array, count: int) -> Mesh:
        """`count` ticks an axis, evenly within about a spread and ever further apart beyond."""
        centre, offsets = mean_and_offsets(model, states)
        wide = model.difference(strolls(model, states), centre)
        reached = np.vstack([offsets, wide, _nearest_endings(model, centre)])
        low, high = reached.min(axis=0), reached.max(axis=0)
        turning = [i for i in model.periodic if high[i] - low[i] > (model.high - model.low)[i] / 2]
        high[turning] = (model.high - model.low)[turning] / 2
        low[turning], high[high == low] = -high[turning], low[high == low] + 1
        spread = np.where(np.any(wide, axis=0), rms(wide, axis=0), 1)
        first, last = np.arcsinh([low, high] / spread)
        ticks = spread * np.sinh(np.linspace(first, last, count))
        indices = Region(np.zeros(model.n_states), np.full(model.n_states, count - 1.0))
        return cls(model, centre, ticks.T, Lattice(indices, count, tuple(turning)))

    @property
    def choices(self) -> Labels:
        return _choices(self.model)

    @property
    def nodes(self) -> Array:
        offsets = np.take_along_axis(self.ticks.T, self.lattice.nodes.astype(int), axis=0)
        return self.model.wrap(self.centre + offsets)

    def interpolate(self, values: Array, states: Array) -> Array:
        return self.lattice.interpolate(values, self._places(states))

    def onward(self, states: Array, discount: float) -> sparse.csr_array:
        """The nodes' discounted odds, with a row for each action and, within it, state."""
        following, odds = outcomes(self.model, states, discount)
        count, places = len(odds), self._places(following)
        return self.lattice.interpolator(
            places.reshape(count, -1, states.shape[-1]), odds.reshape(count, -1)
        )

    def process(self, discount: float) -> Endless:
        kernel = self.onward(self.nodes, discount)
        return Endless(kernel, np.zeros(kernel.shape[1], bool), 1, TOLERANCE)

    def _places(self, states: Array) -> Array:
        offsets = np.moveaxis(self.model.difference(states, self.centre), -1, 0)
        pairs = zip(offsets, self.ticks, strict=True)
        return np.stack([np.interp(x, ticks, np.arange(len(ticks))) for x, ticks in pairs], -1)


def outcomes(model: Model, states: Array, discount: float) -> tuple[Array, Array]:
    """Next states and their discounted probabilities, indexed (noise, action, state, ...)."""
    rule = None if model.noise is None else model.noise.scenarios()
    with np.errstate(all="ignore"):
        following, odds = successors_under(model, states[None], _choices(model).all[:, None], rule)
    odds = min(discount, FARTHEST_SIGHT) * odds[:, None, None] * ~model.is_terminal(following)
    return np.nan_to_num(following), odds


def stage_costs(cost: Cost, states: Array) -> Array:
    """Indexed (action, state)."""
    return cost(states[None], _choices(cost.model).all[:, None])


def _choices(model: Model) -> Labels:
    assert model.labels is not None
    return model.labels


def _nearest_endings(model: Model, centre: Array) -> Array:
    """Offsets along the axes. A slow drift can reach an ending that no short stroll does."""
    found = [np.zeros(model.n_states)]
    for bounds in (model.state_low, model.state_high):
        for ray in np.diag(np.where(np.isfinite(bounds), bounds - centre, 0)):
            points = np.linspace(0, 1, PROBES)[:, None] * ray
            found.append(points[model.is_terminal(model.wrap(centre + points)).argmax()])
    return np.array(found)
