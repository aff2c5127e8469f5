"""Let the repairs compete, to see whether one explains a disagreement with the model."""

from __future__ import annotations

import numpy as np

from ioc_gym._runtime import Array, rms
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
    few, floor = log.take(rows[:HEAT_ROWS]), Repair().apply(log).rounding

    def rough_misfit(repair: Repair) -> float:
        errors = repair.as_logged(repair.apply(few).errors)
        return float(np.log(np.median(np.abs(errors), axis=0) + floor).sum())

    fixed = [Repair(), *sorted(fixed_repairs(log), key=rough_misfit)[:FINALISTS]]
    final = log.take(rows[: max(int(FINAL_WORK / step_price(log.model)), 4 * HEAT_ROWS)])
    repairs = [*fixed, *fitted_repairs(final)]
    # Resets among unmarked rows would swamp the rest, and show only once the log is mended.
    if (resets := min(repairs, key=rough_misfit).apply(final).jumps).mean() < 1 / 2:
        final = final.take(~resets)
    misfits = np.array([_misfit(repair, repair.apply(final), floor) for repair in repairs])
    first, second = np.argsort(misfits)[:2]
    best = repairs[first]
    clear = misfits[second] - misfits[first] > CLEAR
    return best if best.hint and clear and _explains(best, final) else None


def _misfit(repair: Repair, mended: Transitions, floor: Array) -> float:
    """The negative log-likelihood of the log, if each state's errors are Gaussian of any size.

    A fitted factor can imitate a fixed repair, and so pays enough to lose clearly where they tie.
    """
    sizes = np.maximum(rms(repair.as_logged(mended.errors), 0), floor)
    return float(len(mended) * np.log(sizes).sum() + 2 * CLEAR * repair.fitted)


def _explains(repair: Repair, log: Transitions) -> bool:
    before, after = Repair().apply(log), repair.apply(log)
    was = np.linalg.norm(before.unexplained / before.change)
    left = np.linalg.norm(repair.as_logged(after.unexplained) / before.change)
    return bool(left < UNEXPLAINED * was)
