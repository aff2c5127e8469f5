"""Values so far from all others that they can only be faults, such as a logger's -9999."""

from __future__ import annotations

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.data.checks.agreement import MANY_ODD
from ioc_gym.data.in_model.samples import Samples

GAP = 5  # times further from the median than the next value


def glitches(samples: Samples) -> Array:
    """Flags for the rows that hold one. A robust loss alone would not do: they would stretch the
    box, and the spreads against which every error is measured.

    A row is spared if the model confirmed the step from it, as at the start of an episode that
    then idles.
    """
    flags = np.zeros(len(samples), bool)
    for column in (*samples.states.T, *samples.actions.T):
        distances = np.abs(column - np.median(column[:: len(column) // 20_000 + 1]))
        bulk = len(column) - int(MANY_ODD * len(column)) - 1
        tail = np.sort(np.partition(distances, bulk)[bulk:])
        before_gaps = tail[:-1][(tail[1:] > GAP * tail[:-1]) & (tail[:-1] > 0)]
        flags |= distances > before_gaps.min(initial=np.inf)
    return flags & ~samples.linked
