"""The arrays of our own npz file."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from ioc_gym.data.formats.npz import check_version
from ioc_gym.data.records.observations import Observations, leaves_by_keys, named_leaves
from ioc_gym.data.records.steps import Origin, Steps

VERSION_FIELD, VERSION = "ioc_gym_version", 1


def to_stored(steps: Steps) -> dict[str, Any]:
    arrays = {VERSION_FIELD: VERSION, "notes": np.array(steps.notes, str)}
    for name in ("actions", "episode_lengths", "observations", "final_observations"):
        arrays |= named_leaves({name: getattr(steps, name)})
    # A key may itself hold a slash, so the names alone do not show the nesting.
    paths = list(leaves_by_keys(steps.observations))
    return arrays | {"nesting": json.dumps(paths)} if max(map(len, paths)) > 1 else arrays


def from_stored(fields: Mapping[str, Any], source: str) -> Steps:
    check_version(source, np.asarray(fields[VERSION_FIELD]), VERSION)
    paths = [name.split("/", 1)[1:] for name in fields if name.split("/")[0] == "observations"]
    paths = json.loads(str(np.asarray(fields["nesting"]))) if "nesting" in fields else paths
    has_finals = any(name.startswith("final_observations") for name in fields)
    finals = _nested(fields, "final_observations", paths) if has_finals else None
    seen, notes = _nested(fields, "observations", paths), tuple(map(str, np.ravel(fields["notes"])))
    lengths = fields["episode_lengths"]
    return Steps(seen, fields["actions"], lengths, finals, notes, Origin(marked=True))


def _nested(fields: Mapping[str, Any], name: str, paths: list[list[str]]) -> Observations:
    """The arrays that lie at these paths below the name."""
    if not any(paths):
        return fields[name]
    below = {head: [path[1:] for path in paths if path[0] == head] for head, *_ in paths}
    return {head: _nested(fields, f"{name}/{head}", rest) for head, rest in below.items()}
