"""What the items of a list are: steps, episodes or batches."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ioc_gym._runtime import Array
from ioc_gym.data.layouts.axes import CLEARLY, LOOKED_AT, roughness, rows_are_steps
from ioc_gym.data.layouts.columns import Wanted
from ioc_gym.data.layouts.fields import actions_in, markers_in, observations_in
from ioc_gym.data.layouts.markers import Markers
from ioc_gym.data.layouts.tree import Tree, stacked
from ioc_gym.data.layouts.vocabulary import marker_role
from ioc_gym.data.records.observations import as_numbers, as_observations, leaves, named_leaves
from ioc_gym.errors import InputError
from ioc_gym.problem.model import Model
from ioc_gym.problem.spaces import columns_of, parts_of


def is_pair(given: Any) -> bool:
    """Whether two items are observations and actions, rather than two episodes."""
    if not isinstance(given, tuple | list) or len(given) != 2:
        return False
    first, second = given
    if isinstance(second, Mapping) or any(hasattr(second, n) for n in ("acts", "observations")):
        return False
    if isinstance(first, list) and first and isinstance(first[0], tuple) and len(first) != 2:
        return not any(np.ndim(part) for part in first[0][:1] if not isinstance(part, Mapping))
    if isinstance(first, tuple) and len(first) > 2:
        return len(set(map(_ndim, first[:LOOKED_AT]))) == 1  # Rewards have fewer axes than states.
    if not isinstance(first, tuple | list) or len(first) != 2:
        return True
    if isinstance(given, tuple) != isinstance(first, tuple):
        return isinstance(given, tuple)
    return not isinstance(first[0], Mapping) and _ndim(first[0]) < 2


def is_list_of_steps(items: Sequence[Any]) -> bool:
    """Whether the items are episodes that each list their steps, as tuples or as dicts."""
    steps = max(items[:LOOKED_AT], key=len)
    if isinstance(steps, tuple) or not all(isinstance(s, Mapping | tuple | list) for s in steps):
        return False
    if isinstance(steps[0], Mapping):
        return all(isinstance(step, Mapping) for step in steps)
    return len(steps) > 2 or (isinstance(steps[0], tuple) and not isinstance(steps[0][0], float))


def are_steps(pairs: Sequence[tuple[Any, Any]], model: Model | None) -> bool:
    """Whether each pair of an observation and an action is a step, and not an episode."""
    seen, done = as_observations(pairs[0][0]), pairs[0][1]
    done = None if done is None else as_numbers(done, "actions")
    if (done is not None and not done.ndim) or not min(leaf.ndim for leaf in leaves(seen)):
        return True
    if isinstance(seen, Mapping):
        if model is not None and parts_of(model.observation_space):
            return _size(seen) <= columns_of(model.observation_space)
        return done is not None and done.ndim == 1 and max(leaf.ndim for leaf in leaves(seen)) == 1
    if any(each is not None and each.size != len(each) for each in (seen, done)) or done is None:
        return False
    some = [pair for pair in pairs[:LOOKED_AT] if pair[1] is not None]
    columns = [stacked(each) for each in zip(*some, strict=True)]
    if not all(isinstance(each, np.ndarray) for each in columns):
        return False
    observations, actions = (as_numbers(each, "steps").reshape(len(some), -1) for each in columns)
    answer = rows_are_steps(observations, actions, model)
    if answer is None and seen.ndim == 1:
        raise InputError(
            f"The demonstrations are {len(pairs)} pairs of shapes {seen.shape} and {done.shape}, "
            "which could be steps, or episodes of a system with one state. Pass the model too, or "
            "steps as one pair of arrays, or episodes as arrays of shape (steps, 1)."
        )
    return bool(answer)


def step_fields(steps: Sequence[Sequence[Any]]) -> dict[str, Any]:
    """Tuples that start with the observation and the action. The rest is known by its type."""
    if len({len(step) for step in steps}) > 1:
        raise InputError("The steps are tuples of several lengths. Give each the same items.")
    observations, actions, *rest = (stacked(column) for column in zip(*steps, strict=True))
    if rest and _could_follow(actions, observations) and _lead_on(observations, actions):
        actions, rest = rest[0], [actions, *rest[1:]]  # The next observation came second.
    fields = {"observations": observations, "actions": actions}
    flags, after_reward = iter(("terminated", "truncated", "dones")), False
    for column in rest:
        if _could_follow(column, observations):
            fields.setdefault("next_observations", column)
        elif isinstance(column, np.ndarray) and column.dtype.kind in "biuf":
            # A sparse reward looks like a flag that was stored as a number, but comes before it.
            if column.dtype == bool or (after_reward and _is_seldom_one(column)):
                fields[next(flags, "dones")] = column
            else:
                after_reward = True
    return fields


def _could_follow(column: Any, observations: Any) -> bool:
    if isinstance(observations, Mapping):
        return isinstance(column, Mapping) and set(column) == set(observations)
    shape = getattr(column, "shape", ())
    return len(shape) > 1 and shape == getattr(observations, "shape", ())


def _lead_on(observations: Any, following: Any) -> bool:
    pairs = zip(leaves(observations), leaves(following), strict=True)
    return all(
        np.mean(np.asarray(seen)[1:] == np.asarray(after)[:-1]) > 1 / 2 for seen, after in pairs
    )


def _is_seldom_one(column: Array) -> bool:
    return bool(np.isin(column, (0, 1)).all() and column.mean() < 0.5)


def records_are_steps(records: Sequence[Mapping[Any, Any]], wanted: Wanted) -> bool:
    """Whether each dict is a step, of one environment or of a vector of them."""
    trees = [Tree.of(record) for record in records[:LOOKED_AT]]
    if (first := observations_in(trees[0], wanted)) is None:
        return not any(isinstance(v, list | tuple) or _ndim(v) for v in trees[0].values())
    if _ndim(actions_in(trees[0], wanted)) < 2 and any(
        _ndim(v) < 2 for v in named_leaves(first).values()
    ):
        pairs = [(observations_in(tree, wanted), actions_in(tree, wanted)) for tree in trees]
        if _share_an_episode(trees):
            return True
        if pairs[0][1] is None:
            return len({_size(seen) for seen, _ in pairs}) == 1 and len(pairs) > _size(first)
        return are_steps(pairs, wanted.model)
    if len({_size(observations_in(tree, wanted)) for tree in trees}) > 1 or len(trees) < 2:
        return False
    if not isinstance(first, Mapping) and np.shape(first)[1:] == (1,):
        pairs = [(observations_in(tree, wanted), actions_in(tree, wanted)) for tree in trees]
        return are_steps(pairs, wanted.model)
    # An episode's flag rises at its end and stays up. Any other pattern runs across environments.
    return any(_across_lanes(tree, wanted) for tree in trees)


def are_shuffled_batches(records: Sequence[Mapping[Any, Any]]) -> bool:
    """imitation's batches look like episodes, except that their rows do not follow each other."""
    if any(
        {"obs", "acts"} - set(each) or len(each["obs"]) != len(each["acts"]) for each in records
    ):
        return False
    if (
        isinstance(records[0]["obs"], Mapping)
        or len({len(each["obs"]) for each in records[:-1]}) != 1
    ):
        return False
    some = [as_observations(each["obs"]) for each in records[:-1][:LOOKED_AT]]
    if isinstance(some[0], Mapping):
        return False
    rows = np.concatenate(some)
    by_chance = np.random.default_rng(0).permutation(rows).reshape(len(some), *some[0].shape)
    return CLEARLY * roughness(np.array(some), 1) > 1.5 * roughness(by_chance, 1)


def _share_an_episode(trees: Sequence[Tree]) -> bool:
    labels = [
        (name, str(tree[name]))
        for tree in trees
        for name in tree
        if marker_role(name) == "episode" and not _ndim(tree[name])
    ]
    return len(set(labels)) < len(labels)


def _across_lanes(tree: Tree, wanted: Wanted) -> bool:
    found = markers_in(tree, wanted, "A dict of the demonstrations")
    flags = Markers.of((each.role, each.values) for each in found if each.role == "last").last
    return (
        flags is not None and flags.ndim == 1 and bool(flags[0] or (flags[1:] < flags[:-1]).any())
    )


def _ndim(value: Any) -> int:
    try:
        return int(np.ndim(value))
    except (RuntimeError, TypeError, ValueError):  # Ragged, so it holds sequences.
        return 2


def _size(observations: Any) -> int:
    return sum(math.prod(np.shape(leaf)) for leaf in named_leaves(observations).values())
