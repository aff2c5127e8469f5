"""The content of a cost file as plain data, and its JSON text."""

from __future__ import annotations

import dataclasses
import json
import sys
from types import UnionType
from typing import Any, get_args, get_origin, get_type_hints

from ioc_gym.errors import InputError
from ioc_gym.problem.schema import LONGEST_PLAN

FORMAT, VERSION = "ioc-gym cost", 3


@dataclasses.dataclass(frozen=True)
class CostRecord:
    """A file's fields are checked against these types. A float must be finite."""

    weights: dict[str, Any]  # which `Cost` checks
    features: dict[str, str | None]  # None for a Python function
    discount: float
    states: list[str]
    actions: list[str]
    sizes: list[float]
    environment: dict[str, Any] | None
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
        kinds = get_type_hints(cls)
        for field, kind in kinds.items():
            if not _conforms(record.setdefault(field), kind):
                raise damaged(source, f"{field!r} is missing or of the wrong kind")
        read = cls(**{field: record[field] for field in kinds})
        if read.horizon is not None and not 0 < read.horizon <= LONGEST_PLAN:
            raise damaged(source, f"its horizon is not from 1 to {LONGEST_PLAN:,}")
        if read.ending is not None and len(read.ending) != 2:
            raise damaged(source, "'ending' is not two numbers")
        if len(read.sizes) != len(read.states + read.actions) or min(read.sizes, default=1) <= 0:
            raise damaged(source, "'sizes' are not a positive number for each state and action")
        # A tool that drops nulls leaves only the weight of a feature that was a function.
        read.features.update(dict.fromkeys(read.weights.keys() - read.features.keys()))
        return read


def _conforms(value: Any, kind: Any) -> bool:
    """Whether a value from JSON is of this type."""
    if isinstance(kind, UnionType):
        return any(_conforms(value, each) for each in get_args(kind))
    if type(value) is get_origin(kind):
        items = value.values() if isinstance(value, dict) else value
        return all(_conforms(item, get_args(kind)[-1]) for item in items)
    if kind is float:
        return type(value) in (int, float) and abs(value) <= sys.float_info.max
    return kind is Any or type(value) is kind


def damaged(source: object, reason: object) -> InputError:
    return InputError(f"{source} is damaged or is no cost file ({reason}). Save the cost again.")
