"""Let the repairs compete, to see whether one explains a disagreement with the model."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.data.checks.repairs import Repair, fitted_repairs, fixed_repairs
from ioc_gym.data.checks.transitions import Transitions
from ioc_gym.problem.model import step_price

FEWEST_ROWS = 8
HEAT_ROWS = 32  # Hundreds of repairs are tried, and most fail on any few rows.
FINALISTS = 12
FINAL_WORK = 100_000  # what one step of all the final's rows may be charged
CLEAR = 5  # the lead in log-likelihood at which one reading beats another
UNEXPLAINED = 0.1  # the share of the error that a right repair may leave


@np.errstate(all="ignore")
def likely_repair(log: Transitions) -> Repair | None:
    """The repair that removes the error and clearly beats all others, if it has a hint."""
    if len(log) < FEWEST_ROWS:
        return None
    # Rows at random, since a stride could hit the same step of every episode.
    rows = np.random.default_rng(0).permutation(len(log))
    rough_misfit = partial(_misfit, log.take(rows[:HEAT_ROWS]), np.median)
    final = log.take(rows[: max(int(FINAL_WORK / step_price(log.model)), 4 * HEAT_ROWS)])
    fixed = sorted(fixed_repairs(log), key=rough_misfit)[:FINALISTS]
    repairs = [Repair(), *fixed, *fitted_repairs(final)]
    # Resets among unmarked rows would swamp the rest, and show only once the log is mended.
    if (resets := min(repairs, key=rough_misfit).apply(final).jumps).mean() < 1 / 2:
        final = final.take(~resets)
    # A fitted factor can imitate a fixed repair, and so pays enough to lose clearly where they tie.
    misfits = [_misfit(final, np.mean, each) + 2 * CLEAR * each.fitted for each in repairs]
    first, second = np.argsort(misfits)[:2]
    if not (best := repairs[first]).hint or misfits[second] - misfits[first] <= CLEAR:
        return None
    return best if _unexplained(final, best) < UNEXPLAINED * _unexplained(final, Repair()) else None


def _misfit(log: Transitions, average: Callable[..., Array], repair: Repair) -> float:
    """The negative log-likelihood of the log, if each state's errors are Gaussian of any size.

    `average` is over the squared errors. They count in spreads, so shrinking a state gains nothing.
    """
    mended = repair.apply(log)
    sizes = np.sqrt(average(mended.errors**2, axis=0))
    return len(log) * float(np.log(np.maximum(sizes, mended.rounding) / mended.spread).sum())


def _unexplained(log: Transitions, repair: Repair) -> float:
    mended = repair.apply(log)
    return float(np.linalg.norm(mended.unexplained / mended.change))
