"""The content of a cost file as plain data, and its JSON text."""

from __future__ import annotations

import dataclasses
import json
import math
from typing import Any

from ioc_gym.errors import InputError

FORMAT, VERSION = "ioc-gym cost", 2
KINDS: dict[str, Any] = {
    "weights": dict,
    "features": dict,
    "discount": float | int,
    "states": list,
    "actions": list,
    "sizes": list,
    "environment": dict | None,
    "alive_bonus": float | int | None,
    "horizon": int | None,
    "terminal_cost": str | list | None,
}


@dataclasses.dataclass(frozen=True)
class CostRecord:
    weights: dict[str, float]
    features: dict[str, str | None]  # None for a Python function
    discount: float
    states: list[str]
    actions: list[str]
    sizes: list[float]
    environment: Any
    # Since version 2:
    alive_bonus: float | None
    horizon: int | None
    terminal_cost: str | list[str] | None  # "running", or the features that belong to it alone

    def to_json(self) -> str:
        return json.dumps({"format": FORMAT, "version": VERSION, **vars(self)}, indent=2) + "\n"

    @classmethod
    def from_json(cls, text: str | bytes, source: object) -> CostRecord:
        """Parse and check the text. `source` is its name in error messages."""
        try:
            record = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise damaged(source, error) from None
        if not isinstance(record, dict) or record.get("format") != FORMAT:
            raise damaged(source, f"its format is not {FORMAT!r}")
        version = record.get("version")
        if not isinstance(version, int) or version < 1:
            raise damaged(source, f"its version is {version!r}")
        if version > VERSION:
            raise InputError(
                f"{source} has format version {version}, and this release reads up to {VERSION}. "
                "Upgrade ioc-gym."
            )
        for field, kind in KINDS.items():
            if not isinstance(record.get(field), kind):
                raise damaged(source, f"{field!r} is missing or of the wrong kind")
        sizes = [s for s in record["sizes"] if isinstance(s, float) and 0 < s < math.inf]
        if not len(sizes) == len(record["sizes"]) == len(record["states"] + record["actions"]):
            raise damaged(source, "'sizes' are not a positive number for each state and action")
        return cls(**{field: record.get(field) for field in KINDS})  # type: ignore[arg-type]


def damaged(source: object, reason: object) -> InputError:
    return InputError(f"{source} is damaged or is no cost file ({reason}). Save the cost again.")
