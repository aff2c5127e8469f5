"""The error that bad input raises, and the checks that several layers share."""

from __future__ import annotations

import importlib
import numbers
import os
from collections.abc import Collection, Iterable
from math import inf
from types import ModuleType
from typing import Any, BinaryIO


class InputError(ValueError):
    """Bad input. The message gives the value seen, why it matters and what to change."""


class FileError(InputError, OSError):
    """A file cannot be read or written. It is still an `OSError`, for those who catch that."""


class MissingFileError(FileError, FileNotFoundError):
    """A file that is to be read does not exist."""


class PlanWarning(UserWarning):
    """A controller has no sound plan from the state that it is in."""


class ModelWarning(UserWarning):
    """An environment has no fast model, so copies of it serve instead."""


def positive_integer(value: object, name: str) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or value < 1:
        raise InputError(f"{name}={value!r} is not a count. Pass a whole number of at least 1.")
    return int(value)


def positive_number(value: object, name: str) -> float:
    if isinstance(value, numbers.Real) and not isinstance(value, bool) and 0 < float(value) < inf:
        return float(value)
    raise InputError(f"{name}={value!r} is not a positive number. Pass one above 0.")


def one_of(options: Collection[str | None], value: object, name: str) -> Any:
    """The value of the argument with this `name`, which must be among the options."""
    if not isinstance(value, str | None) or value not in options:
        offered = ", ".join(map(repr, options))
        raise InputError(f"{name}={value!r} is unknown. Pass one of {offered}.")
    return value


def listed(names: Iterable[object], most: int = 40) -> str:
    """Names for a message, quoted, and cut short where they would flood it."""
    shown = [repr(str(name)[:60]) for name in names]
    rest = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest


def percent(share: float) -> str:
    return f"{float(f'{100 * share:.2g}'):g}%"


def optional_import(module: str, extra: str, purpose: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise InputError(
            f"{purpose} needs {package}, which is not installed. Run `pip install {package}`, or "
            f'`pip install ".[{extra}]"` in the ioc-gym checkout.'
        ) from error


def opened(path: str | os.PathLike[str]) -> BinaryIO:
    try:
        return open(os.fspath(path), "rb")
    except OSError as error:
        kind = MissingFileError if isinstance(error, FileNotFoundError) else FileError
        raise kind(f"Cannot read {path}: {error.strerror}. Check the path.") from error
