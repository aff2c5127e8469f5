"""A differential equation as a step, integrated to a stated accuracy."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym._runtime.budget import CALL_OVERHEAD, charge
from ioc_gym.errors import InputError, positive_number
from ioc_gym.problem.model import Model, probe_points
from ioc_gym.problem.traits import Traits

MOST_SUBSTEPS = 256  # A fit through more would take minutes.
NEAR_ZERO = 1e-3  # A state smaller than this has its error measured against this.
SUBSTEP_PRICE = 2  # usual steps; it calls the rates six times, and those call them about three
ORDER = 4  # of the error estimate, which is that of the cruder of two embedded rules
TOO_STIFF = (
    f"The equation is too stiff there for {MOST_SUBSTEPS} explicit substeps, or its rates jump or "
    "are not finite. Shorten dt, loosen tolerance=, smooth any sign() into a tanh(), drop the fast "
    "dynamics, or write an implicit step."
)


def from_ode(rates: Any, dt: float, tolerance: float, *spaces: Any, **keywords: Any) -> Model:
    """See `Model.from_ode`. The `spaces` and `keywords` are those of `Model`."""
    # The rates have the shapes of a step, so a model checks them and learns how to batch them.
    try:
        field = Model(rates, *spaces, noise=keywords.get("noise"))
    except InputError as error:
        raise InputError(str(error).replace("step(x, a", "rates(x, a")) from error
    dt, (x, a) = positive_number(dt, "dt"), probe_points(field)
    flow = Flow(field.dynamics, dt, positive_number(tolerance, "tolerance"))
    w = [np.tile(field.noise.mean, (len(x), 1))] if field.noise else []
    with np.errstate(all="ignore"):  # Probes with rates that are not finite are just no states.
        if np.isfinite(field.dynamics(x, a, *w)).all() and np.isnan(flow(x, a, *w)).all():
            raise InputError(f"A step of dt={dt:g} failed from states such as {x[0]}. {TOO_STIFF}")
    return Model(flow, *spaces, **keywords, traits=Traits(dt=dt, failure=TOO_STIFF))


@dataclasses.dataclass(frozen=True)
class Flow:
    """Dormand and Prince's rule in equal substeps, as many as each row needs.

    Their number is a power of two. So it is the same for nearby rows, and difference quotients are
    smooth, which those through an adaptive solver are not. A row that needs too many gives NaN.
    """

    rates: Callable[..., Array]
    dt: float
    tolerance: float

    def __call__(self, x: Array, a: Array, *w: Array) -> Array:
        states, *held = (np.atleast_2d(each) for each in (x, a, *w))
        following = np.full(states.shape, np.nan)
        needed = np.where(np.isfinite(states).all(axis=1), 1, np.inf)
        with np.errstate(all="ignore"):
            while (substeps := needed.min(initial=np.inf)) <= MOST_SUBSTEPS:
                rows = np.flatnonzero(needed == substeps)
                starts, inputs = states[rows], [each[rows] for each in held]
                ends, errors = self._integrate(starts, inputs, int(substeps))
                done = errors <= self.tolerance
                following[rows[done]] = ends[done]
                # An unstable step's error says nothing of how many are needed, so jumps are small.
                doublings = np.fmin(np.ceil(np.log2(errors / self.tolerance) / ORDER), 2)
                more, most = substeps * 2 ** np.fmax(doublings, 1), max(MOST_SUBSTEPS, 2 * substeps)
                needed[rows] = np.where(done, np.inf, np.minimum(more, most))
        return following.reshape(x.shape)

    def _integrate(self, x: Array, held: list[Array], substeps: int) -> tuple[Array, Array]:
        """The states at the end, and each row's largest relative error."""
        from scipy.integrate import RK45  # Only for its tableau.

        h, start, error = self.dt / substeps, x, np.zeros_like(x)
        slopes = np.empty((len(RK45.E), x.size))
        slopes[-1] = self.rates(x, *held).ravel()
        for _ in range(substeps):
            slopes[0] = slopes[-1]
            for stage, shares in enumerate([*RK45.A[1:], RK45.B], 1):
                trial = x + h * (shares[:stage] @ slopes[:stage]).reshape(x.shape)
                slopes[stage] = self.rates(trial, *held).ravel()
            x = trial
            error += np.abs(h * RK45.E @ slopes).reshape(x.shape)
        width = x.shape[1] + held[0].shape[1]
        charge(SUBSTEP_PRICE * substeps * (len(x) + CALL_OVERHEAD) * width)
        size = np.maximum(np.maximum(np.abs(start), np.abs(x)), NEAR_ZERO)
        return x, np.nan_to_num(error / size, nan=np.inf).max(axis=1)
