"""The arrays of our own npz file."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from ioc_gym.data.formats.npz import check_version
from ioc_gym.data.records.observations import Observations, named_leaves
from ioc_gym.data.records.steps import Origin, Steps

VERSION_FIELD, VERSION = "ioc_gym_version", 1


def to_stored(steps: Steps) -> dict[str, Any]:
    arrays = {VERSION_FIELD: VERSION, "notes": np.array(steps.notes, str)}
    for name in ("actions", "episode_lengths", "observations", "final_observations"):
        arrays |= named_leaves({name: getattr(steps, name)})
    # A key may itself hold a slash, so the names alone do not show the nesting.
    paths = _paths(steps.observations)
    return arrays | {"nesting": json.dumps(paths)} if max(map(len, paths)) > 1 else arrays


def from_stored(fields: Mapping[str, Any], source: str) -> Steps:
    check_version(source, np.asarray(fields[VERSION_FIELD]), VERSION)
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

    seen, finals = observations("observations"), observations("final_observations")
    notes, origin = tuple(map(str, np.ravel(fields["notes"]))), Origin(marked=True)
    return Steps(seen, fields["actions"], fields["episode_lengths"], finals, notes, origin)


def _paths(observations: Observations) -> list[list[str]]:
    if not isinstance(observations, Mapping):
        return [[]]
    return [[str(name), *rest] for name, part in observations.items() for rest in _paths(part)]
