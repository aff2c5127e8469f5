"""The JSON file of a cost. Reading one runs none of its content."""

from __future__ import annotations

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from ioc_gym._runtime import PathLike, write_text
from ioc_gym.cost import Cost, check_coordinates
from ioc_gym.errors import InputError, listed
from ioc_gym.features import Definition
from ioc_gym.model import Model
from ioc_gym.registry import model_of

FORMAT, VERSION = "ioc-gym cost", 1
MAX_BYTES = 2**24
FIELDS = {
    "weights": dict,
    "features": dict,
    "discount": float | int,
    "states": list,
    "actions": list,
    "sizes": list,
}


def save_cost(cost: Cost, path: PathLike) -> None:
    model, environment = cost.model, None
    if model._origin is not None:
        x, a = model._probes(3)
        # These transitions show, on loading, whether the id and keywords give the same dynamics.
        sample = {"x": x.tolist(), "a": a.tolist(), "next": model.step(x, a).tolist()}
        environment = {"id": model._origin[0], "keywords": model._origin[1], "transitions": sample}
    record = {
        "format": FORMAT,
        "version": VERSION,
        "weights": cost.weights,
        "features": {n: d if isinstance(d, str) else None for n, d in cost.features.items()},
        "discount": cost.discount,
        "states": model.state_names,
        "actions": model.action_names,
        "sizes": cost._sizes.tolist(),
        "environment": environment,
    }
    write_text(path, json.dumps(record, indent=2) + "\n")


def load_cost(
    path: PathLike, model: Model | None = None, features: Mapping[str, Definition] | None = None
) -> Cost:
    """Read what `Cost.save` wrote.

    `features` is needed for those that were Python functions, and `model` where the cost came
    from no registered environment. Another `model` puts the cost on other dynamics.
    """
    record = _read(Path(path))
    given = dict(features or {})
    if unknown := given.keys() - record["features"].keys():
        raise InputError(
            f"{path} has no feature {listed(unknown)}. Pass only {listed(record['features'])}."
        )
    definitions = record["features"] | given
    if missing := [name for name, definition in definitions.items() if definition is None]:
        raise InputError(
            f"The features {listed(missing)} in {path} were Python functions, which a file does "
            "not hold. Pass them again in features={...}."
        )
    if model is None:
        model = _rebuild(record.get("environment"), path)
    check_coordinates(model, tuple(record["states"]), tuple(record["actions"]))
    cost = Cost(model, definitions, record["weights"], record["discount"])
    cost._sizes = np.array(record["sizes"])
    return cost


def _read(path: Path) -> dict[str, Any]:
    def damaged(reason: object) -> InputError:
        return InputError(f"{path} is damaged or is no cost file ({reason}). Save the cost again.")

    if path.stat().st_size > MAX_BYTES:
        raise damaged(f"it is larger than {MAX_BYTES:,} bytes")
    try:
        record = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise damaged(error) from None
    if not isinstance(record, dict) or record.get("format") != FORMAT:
        raise damaged(f"its format is not {FORMAT!r}")
    version = record.get("version")
    if not isinstance(version, int) or version < 1:
        raise damaged(f"its version is {version!r}")
    if version > VERSION:
        raise InputError(
            f"{path} has format version {version}, and this release reads up to {VERSION}. "
            "Upgrade ioc-gym."
        )
    for field, kind in FIELDS.items():
        if not isinstance(record.get(field), kind):  # type: ignore[arg-type]
            raise damaged(f"{field!r} is missing or of the wrong kind")
    sizes = [size for size in record["sizes"] if isinstance(size, float) and 0 < size < np.inf]
    if not len(sizes) == len(record["sizes"]) == len(record["states"] + record["actions"]):
        raise damaged("'sizes' are not a positive number for each state and action")
    return record


def _rebuild(environment: Any, path: PathLike) -> Model:
    remedy = "Pass the dynamics as load_cost(path, model=...)."
    if environment is None:
        raise InputError(f"The cost in {path} came from no registered environment. {remedy}")
    try:
        # Looked up first, since gym.make imports whatever module an id names.
        spec = gym.registry[environment["id"]]
        model = model_of(gym.make(spec, **environment["keywords"]))
        x, a, expected = (np.array(environment["transitions"][key]) for key in ("x", "a", "next"))
        same = np.allclose(model.step(x, a), expected, rtol=1e-9, atol=1e-12, equal_nan=True)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"The environment of {path} is not registered here, or its entry is damaged "
            f"({type(error).__name__}: {error}). {remedy}"
        ) from error
    if not same:
        raise InputError(f"{spec.id} now has other dynamics than when {path} was saved. {remedy}")
    return model
