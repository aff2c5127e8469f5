"""Lists and tuples, which give their contents no names."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ioc_gym.data.layouts import objects
from ioc_gym.data.layouts.log import Wanted
from ioc_gym.data.layouts.tree import ndim_of, stacked
from ioc_gym.data.records.observations import leaves
from ioc_gym.errors import InputError

LOOKED_AT = 64  # items
SHUFFLED = 0.75  # of the change between rows at random, which that between a batch's rows exceeds


def of_two(given: Sequence[Any], wanted: Wanted) -> list[tuple[Any, Wanted]]:
    """Two items as observations and actions, and as two episodes. The likelier comes first.

    Each has the names that apply to it. The user's do not to arrays that we named by their places.
    """
    seen, done = (_in_models_order(each, wanted) for each in given)
    pair, items = ({"observations": seen, "actions": done}, Wanted()), (iter(given), wanted)
    first, second = map(_names, given)
    if first & second and (first == second or not objects.is_table(given[0])):
        return [items]
    if any(e is None or (hasattr(e, "shape") and not objects.is_table(e)) for e in given):
        return [pair]
    of_lists = isinstance(given, tuple) and isinstance(given[0], list)
    return [items, pair] if all(map(_holds_both, given)) and not of_lists else [pair, items]


def list_steps(items: Sequence[Any]) -> bool:
    """Whether the items are episodes that each list their steps, as tuples or as dicts."""
    if not all(isinstance(item, list) for item in items[:LOOKED_AT]):
        return False
    steps = max(items[:LOOKED_AT], key=len)
    records = [objects.as_record(step) for step in steps[:LOOKED_AT]]
    if not steps or not all(isinstance(step, Mapping | tuple | list) for step in records):
        return False
    if isinstance(records[0], Mapping):
        return all(isinstance(step, Mapping) for step in records)
    return len(steps) > 2 or (isinstance(steps[0], tuple) and not isinstance(steps[0][0], float))


def tuple_fields(items: Sequence[Any], wanted: Wanted) -> dict[str, Any]:
    """Tuples that start with observations and actions. The rest is known by its type."""
    for index, item in enumerate(items):
        if not (isinstance(item, tuple | list) and len(item) > 1):
            raise TypeError(
                f"Item {index} of the demonstrations is a {type(item).__name__}, so its actions "
                "are missing. Pass each episode as a pair (observations, actions)."
            )
    if len({len(item) for item in items}) > 1:
        raise InputError("The steps are tuples of several lengths. Give each the same items.")
    if any(map(objects.is_table, items[0])):
        items = [[_in_models_order(each, wanted) for each in item] for item in items]
    observations, actions, *rest = map(stacked, zip(*items, strict=True))
    if rest and _could_follow(actions, observations) and _lead_on(observations, actions):
        actions, rest = rest[0], [actions, *rest[1:]]  # The next observation came second.
    fields = {"observations": observations, "actions": actions}
    flags, after_reward = iter(("terminated", "truncated", "dones")), False
    for column in rest:
        if _could_follow(column, observations):
            fields.setdefault("next_observations", column)
        elif isinstance(column, np.ndarray) and column.dtype.kind in "biuf":
            # A sparse reward looks like a flag that was stored as a number, but comes before it.
            is_seldom_one = np.isin(column, (0, 1)).all() and column.mean() < 0.5
            if column.dtype == bool or (after_reward and is_seldom_one):
                fields[next(flags, "dones")] = column
            else:
                after_reward = True
    return fields


def are_shuffled_batches(items: Sequence[Any]) -> bool:
    """imitation's batches look like episodes, except that their rows do not follow each other."""
    some = items[:-1][:LOOKED_AT]
    if not all(isinstance(each, dict) and {"obs", "acts"} <= set(each) for each in some):
        return False
    seen, done = (stacked([each[name] for each in some]) for name in ("obs", "acts"))
    if getattr(seen, "ndim", 0) != 3 or getattr(done, "shape", ())[:2] != seen.shape[:2]:
        return False
    by_chance = np.random.default_rng(0).permutation(np.concatenate(seen)).reshape(seen.shape)
    within, between = (np.abs(np.diff(each, axis=1)).sum() for each in (seen, by_chance))
    return bool(within > SHUFFLED * between)


def _names(item: Any) -> set[str]:
    record = objects.as_table(item) if objects.is_table(item) else objects.as_record(item)
    return set(record) if isinstance(record, Mapping) else set()


def _holds_both(item: Any) -> bool:
    """Whether it looks like an episode with its own observations and actions."""
    if isinstance(item, tuple):  # Rewards have fewer axes than states.
        return len(item) == 2 or len(set(map(ndim_of, item[:LOOKED_AT]))) > 1
    if not isinstance(item, list) or not item:
        return bool(_names(item))
    if isinstance(first := item[0], tuple):
        return any(ndim_of(part) or isinstance(part, Mapping) for part in first)
    return bool(_names(first)) or (len(item) == 2 and ndim_of(first) > 1)


def _in_models_order(value: Any, wanted: Wanted) -> Any:
    """A table of just the states, or of just the actions, may have its columns in any order."""
    if (model := wanted.model) is not None and objects.is_table(value):
        columns = objects.as_table(value)
        for names in (model.state_names, model.action_names):
            if set(names) == set(columns):
                return np.column_stack([columns[name] for name in names])
    return value


def _could_follow(column: Any, observations: Any) -> bool:
    if isinstance(observations, Mapping):
        return isinstance(column, Mapping) and set(column) == set(observations)
    shape = getattr(column, "shape", ())
    return len(shape) > 1 and shape == getattr(observations, "shape", ())


def _lead_on(observations: Any, following: Any) -> bool:
    pairs = zip(leaves(observations), leaves(following), strict=True)
    return all(len(x) > 1 and np.mean(x[1:] == y[:-1]) > 1 / 2 for x, y in pairs)
