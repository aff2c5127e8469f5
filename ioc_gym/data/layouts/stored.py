"""The arrays of our own npz file."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ioc_gym.data.layouts.log import Log
from ioc_gym.data.records.observations import Observations, leaves, named_leaves, unknown_like
from ioc_gym.data.records.steps import Origin, Steps, finals_of
from ioc_gym.errors import InputError

VERSION_FIELD, VERSION = "ioc_gym_version", 1


def to_stored(steps: Steps) -> dict[str, Any]:
    arrays = {
        VERSION_FIELD: VERSION,
        "notes": np.array(steps.notes, str),
        "actions": steps.actions,
        "episode_lengths": steps.episode_lengths,
    }
    for name in ("observations", "final_observations"):
        if (values := getattr(steps, name)) is not None:
            arrays |= named_leaves({name: values})
    # A key may itself hold a slash, so the names alone do not show the nesting.
    if any(len(path) > 1 for path in _paths(steps.observations)):
        arrays["nesting"] = json.dumps(list(_paths(steps.observations)))
    return arrays


def from_stored(fields: Mapping[str, Any], source: str) -> Steps:
    if not np.array_equal(version := fields[VERSION_FIELD], VERSION):
        raise InputError(
            f"{source} has format version {version}, and this release reads {VERSION}. "
            "Upgrade ioc-gym."
        )
    names = list(fields)
    paths = [[name.partition("/")[2]] for name in names if name.startswith("observations/")]
    paths = json.loads(str(np.asarray(fields["nesting"]))) if "nesting" in names else paths

    def observations(name: str) -> Observations | None:
        if not any(each.startswith(f"{name}/") for each in names):
            return fields[name] if name in names else None
        nested: dict[str, Any] = {}
        for path in paths:
            group = nested
            for part in path[:-1]:
                group = group.setdefault(part, {})
            group[path[-1]] = fields["/".join([name, *path])]
        return nested

    return Steps(
        observations("observations"),
        fields["actions"],
        fields["episode_lengths"],
        observations("final_observations"),
        tuple(map(str, np.ravel(fields["notes"]))),
        Origin(marked=True),
    )


def as_log(steps: Steps) -> Log:
    """So that they can be joined with others."""
    lengths, following = steps.episode_lengths, unknown_like(steps.observations)
    for rows, finals in zip(leaves(following), leaves(finals_of(steps)), strict=True):
        rows[np.cumsum(lengths) - 1] = finals
    actions = steps.actions if steps.actions.size else None
    log = Log(
        steps.observations, actions, following, first_axis="rows", steps=steps, notes=steps.notes
    )
    return log.marked("lane", np.repeat(np.arange(len(lengths)), lengths), "episode_lengths")


def _paths(observations: Observations) -> Iterator[list[str]]:
    if not isinstance(observations, Mapping):
        yield []
        return
    for name, part in observations.items():
        yield from ([str(name), *rest] for rest in _paths(part))
