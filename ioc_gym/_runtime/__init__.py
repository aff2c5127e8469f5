"""Array types, and the manners of a library: atomic files, BLAS threads and progress bars."""

from __future__ import annotations

import contextlib
import contextvars
import functools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ioc_gym._runtime.files import PathLike as PathLike
from ioc_gym._runtime.files import atomic as atomic
from ioc_gym._runtime.files import writable as writable
from ioc_gym._runtime.files import write_npz as write_npz
from ioc_gym._runtime.files import write_text as write_text

Array = NDArray[Any]
Seed = int | np.random.Generator | None
T = TypeVar("T")
TINY = 1e-300  # a floor for divisors that may be exactly zero
# Spaces, observations and tables are often in float32. These are the relative errors that we allow
# in one such number, and in the result of some arithmetic on them.
FLOAT32_VALUE, FLOAT32_RESULT = 1e-6, 1e-5


@contextlib.contextmanager
def setting(variable: contextvars.ContextVar[T], value: T) -> Iterator[T]:
    """Give a context variable this value within the block."""
    token = variable.set(value)
    try:
        yield value
    finally:
        variable.reset(token)


@functools.cache
def _blas_pools() -> Any:
    import scipy.linalg  # noqa: F401  (SciPy ships its own BLAS, which must be loaded to be seen)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


_callers_threads = contextvars.ContextVar[int | None]("callers_threads", default=None)


@contextlib.contextmanager
def one_blas_thread(when: bool = True) -> Iterator[None]:
    """Limit BLAS to one thread, since on small matrices waking more costs more than they save.

    Where `when` is false the caller's own setting holds, even inside an outer limit.
    """
    pools = _blas_pools()
    threads = (pool.num_threads for pool in pools.lib_controllers)
    callers = _callers_threads.get() or max(threads, default=1)
    with setting(_callers_threads, callers), pools.limit(limits=1 if when else callers):
        yield


def progress(items: Iterable[T], label: str, total: int | None = None) -> Iterable[T]:
    """The items, with a bar that appears on a terminal once the work has taken two seconds."""
    from tqdm import tqdm

    return tqdm(items, desc=label, total=total, delay=2, leave=False, disable=None)


def float_arrays(values: Any) -> Any:
    """An array of floats; or, from dicts that may be nested, the same dicts without any texts."""
    if isinstance(values, Mapping):
        return {key: float_arrays(part) for key, part in values.items() if not is_text(part)}
    return np.asarray(values, dtype=float)


def is_text(values: Any) -> bool:
    """Whether this is a word or a sentence, as a grid world's mission is, or a batch of them."""
    while isinstance(values, list | tuple) and values:
        values = values[0]
    if isinstance(values, np.ndarray) and values.size:
        values = values.flat[0]
    try:
        float(values if isinstance(values, str) else 0)
    except ValueError:
        return True
    return False


def chunks(count: int, size: int) -> list[slice]:
    """Slices that divide so many rows into parts of at most this size."""
    size = max(size, 1)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def rms(values: Array, axis: int | tuple[int, ...] | None = None) -> Array:
    return np.sqrt(np.mean(np.square(values), axis=axis))


def cores() -> int:
    """How many cores this process may use, by its affinity and its container's quota."""
    from joblib import cpu_count

    return int(cpu_count())
