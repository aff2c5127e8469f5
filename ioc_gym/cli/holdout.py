"""`ioc-gym fit --holdout`"""

from __future__ import annotations

from argparse import Namespace
from typing import Any

import numpy as np

from ioc_gym.cli.reading import read
from ioc_gym.data.demonstrations import Demonstrations
from ioc_gym.data.records.steps import without_rows
from ioc_gym.errors import InputError
from ioc_gym.estimators.evidence.estimates import aligned
from ioc_gym.problem.model import Model

MOST_STATES = 6  # in the table


def split(arguments: Namespace, model: Model) -> tuple[Demonstrations, Demonstrations | None]:
    """What to fit, and what to score. Episodes are held out at random, but unmarked rows or a
    single episode lose their end, since neighbouring steps are not independent."""
    whole = read(arguments, model)
    if arguments.holdout is None:
        return whole, None
    try:
        share = float(arguments.holdout)
    except ValueError:
        return whole, read(arguments, model, arguments.holdout)
    if not 0 < share < 1 or len(whole) < 2:
        raise InputError(
            f"--holdout {share:g} of {len(whole)} steps leaves nothing to fit or to score. Pass a "
            "share between 0 and 1, or a file."
        )
    lengths = whole.episode_lengths
    in_order = len(lengths) in (1, len(whole))
    count = len(whole) if in_order else len(lengths)
    held = np.arange(count) >= count - np.clip(round(share * count), 1, count - 1)
    if not in_order:
        held = np.repeat(np.random.default_rng(arguments.seed).permutation(held), lengths)
    # A single episode's first held-out row is what followed the rest.
    fitted, scored = (without_rows(whole, rows, len(lengths) == 1) for rows in (held, ~held))
    return Demonstrations.of(fitted), Demonstrations.of(scored)


def table_of(scores: dict[str, Any]) -> list[str]:
    errors = scores["trajectory_error"]
    states = [name for name in errors if errors[name] > 0][:MOST_STATES]
    rows = [["", "log-likelihood", "action error", *(f"{name} error" for name in states)]]
    for name, each in {"this cost": scores, **scores["baselines"]}.items():
        values = each["action_error"], *map(each["trajectory_error"].get, states)
        rows.append([name, f"{each['log_likelihood']:.1f}", *(f"{value:.3g}" for value in values)])
    return [f"On {scores['steps']:,} held-out steps:", *aligned(rows)]
