"""The content of a cost file as plain data, and its JSON text."""

from __future__ import annotations

import dataclasses
import json
import sys
from typing import Any

from ioc_gym.errors import InputError
from ioc_gym.problem.schema import LONGEST_PLAN

FORMAT, VERSION = "ioc-gym cost", 3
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
    "ending": list | None,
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
    # Since version 3:
    ending: list[float] | None  # its steps and its level

    def to_json(self) -> str:
        """In the oldest version that holds it, so that older releases can read most costs."""
        fields = {name: value for name, value in vars(self).items() if value or name != "ending"}
        header = {"format": FORMAT, "version": VERSION if self.ending else 2}
        return json.dumps(header | fields, indent=2) + "\n"

    @classmethod
    def from_json(cls, text: str | bytes, source: object) -> CostRecord:
        """Parse and check the text. `source` is its name in error messages."""
        try:
            record = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise damaged(source, error) from None
        if not isinstance(record, dict) or record.get("format") != FORMAT:
            raise damaged(source, f"its format is not {FORMAT!r}")
        for field in ("version", "horizon"):  # Other tools write 2 as 2.0, and 2.0 as 2.
            if isinstance(count := record.get(field), float) and count.is_integer():
                record[field] = int(count)
        version = record.get("version")
        if not isinstance(version, int) or version < 1:
            raise damaged(source, f"its version is {version!r}")
        if version > VERSION:
            raise InputError(
                f"{source} has format version {version}, and this release reads up to {VERSION}. "
                "Upgrade ioc-gym."
            )
        for field, kind in KINDS.items():
            if not isinstance(value := record.get(field), kind) or isinstance(value, bool):
                raise damaged(source, f"{field!r} is missing or of the wrong kind")
        if not all(isinstance(name, str) for name in record["states"] + record["actions"]):
            raise damaged(source, "'states' and 'actions' are not names")
        if not all(isinstance(each, str | None) for each in record["features"].values()):
            raise damaged(source, "'features' are not expressions")
        if not all(_is_number(record.get(field) or 0) for field in ("discount", "alive_bonus")):
            raise damaged(source, "'discount' or 'alive_bonus' is no finite number")
        if not 0 < (1 if record.get("horizon") is None else record["horizon"]) <= LONGEST_PLAN:
            raise damaged(source, f"its horizon is not from 1 to {LONGEST_PLAN:,}")
        if (ending := record.get("ending")) is not None and (
            len(ending) != 2 or not all(map(_is_number, ending))
        ):
            raise damaged(source, "'ending' is not two numbers")
        # A tool that drops nulls leaves only the weight of a feature that was a function.
        record["features"] |= dict.fromkeys(record["weights"].keys() - record["features"].keys())
        sizes = [size for size in record["sizes"] if _is_number(size) and size > 0]
        if not len(sizes) == len(record["sizes"]) == len(record["states"] + record["actions"]):
            raise damaged(source, "'sizes' are not a positive number for each state and action")
        return cls(**{field: record.get(field) for field in KINDS})  # type: ignore[arg-type]


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) <= sys.float_info.max


def damaged(source: object, reason: object) -> InputError:
    return InputError(f"{source} is damaged or is no cost file ({reason}). Save the cost again.")
