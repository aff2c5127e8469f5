"""Take Ctrl-C and SIGTERM only at moments when no finished work is lost by it."""

from __future__ import annotations

import contextlib
import signal
import threading
from collections.abc import Iterator
from typing import Any

DEFAULT_HANDLERS: dict[signal.Signals, Any] = {
    signal.SIGINT: signal.default_int_handler,
    signal.SIGTERM: signal.SIG_DFL,
}


class Terminated(SystemExit):
    """SIGTERM, as told apart from a `sys.exit` in the user's code."""


class Stopping:
    """While it is open, a request to stop waits for the next `allowed` block, or for the end.

    SIGTERM becomes `SystemExit`, so that clean-up runs. A handler of the user's own stays.
    """

    def __init__(self) -> None:
        self._request: BaseException | None = None
        self._allowed = False
        self._taken: list[signal.Signals] = []

    def __enter__(self) -> Stopping:
        if threading.current_thread() is threading.main_thread():
            self._taken = [n for n, h in DEFAULT_HANDLERS.items() if signal.getsignal(n) == h]
        for number in self._taken:
            signal.signal(number, self._receive)
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        for number in self._taken:
            signal.signal(number, DEFAULT_HANDLERS[number])
        if self._request is not None and error is not self._request:
            raise self._request

    @contextlib.contextmanager
    def allowed(self) -> Iterator[None]:
        self._allowed = True
        try:
            if self._request is not None:
                raise self._request
            yield
        finally:
            self._allowed = False

    def _receive(self, number: int, _: Any) -> None:
        self._request = KeyboardInterrupt() if number == signal.SIGINT else Terminated(128 + number)
        if self._allowed:
            raise self._request
