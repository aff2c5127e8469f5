"""Let work go on when nobody reads its messages, as after `head` has left."""

from __future__ import annotations

import contextlib
import os
import sys
from collections.abc import Callable, Iterator
from typing import Any, TextIO


class _Forgiving:
    """A stream that discards what is written once its pipe is closed."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        self._attempt(self._stream.write, text)
        return len(text)

    def flush(self) -> None:
        self._attempt(self._stream.flush)

    def _attempt(self, action: Callable[..., object], *arguments: str) -> None:
        try:
            action(*arguments)
        except BrokenPipeError:
            # The descriptor itself, for Python's last flush and for any child process.
            with open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())


def forgiving_streams() -> tuple[Any, Any]:
    """Stand-ins for standard output and standard error."""
    return sys.stdout and _Forgiving(sys.stdout), sys.stderr and _Forgiving(sys.stderr)


@contextlib.contextmanager
def unheard() -> Iterator[None]:
    """Discard what is printed. Standard output stays a real file, which code may flush."""
    with open(os.devnull, "w", errors="replace") as nowhere, contextlib.redirect_stdout(nowhere):
        yield
