"""The refusals that all formats share: of a damaged file, and of a pickle."""

from __future__ import annotations

import contextlib
import csv
import errno
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from tokenize import TokenError
from zipfile import BadZipFile

from ioc_gym.data.formats.limits import too_large
from ioc_gym.errors import InputError

# What the libraries underneath raise on a damaged file. XML's ParseError is a SyntaxError.
DAMAGE = (
    ArithmeticError, AssertionError, EOFError, LookupError, OSError, RuntimeError, SyntaxError,
    TypeError, ValueError, csv.Error, struct.error, TokenError, BadZipFile, zlib.error,
)  # fmt: skip


@contextlib.contextmanager
def faults_of(source: object, or_else: str = "incomplete") -> Iterator[None]:
    """Whatever goes wrong within is put down to the source, as an `InputError`.

    That calls it damaged, `or_else` something that would have the same effect.
    """
    try:
        yield
    except (InputError, PermissionError):
        raise
    except (*DAMAGE, MemoryError) as error:
        if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
            raise too_large(f"{source} is", "the memory at hand") from error
        why = str(error).partition("\n")[0]
        raise InputError(f"{source} is damaged or {or_else} ({why}). Write it again.") from error


def pickle_refusal(path: Path, library: str = "numpy") -> InputError:
    trusting = "weights_only=False" if library == "torch" else "allow_pickle=True"
    return InputError(
        f"{path} holds a pickle, and opening one can run any code. If you trust it, convert it:\n"
        f"  import {library}, ioc_gym; data = {library}.load({str(path)!r}, {trusting})\n"
        "  ioc_gym.Demonstrations.of(data).save('converted.npz')"
    )
