"""Make calls here, in processes or on a Dask cluster, and hand over each result as it comes."""

from __future__ import annotations

import contextlib
import functools
import itertools
import os
import pickle
import queue
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

import cloudpickle
import joblib
import psutil
from joblib.externals import loky
from tqdm import tqdm

from ioc_gym._runtime.pipes import forgiving_streams
from ioc_gym.benchmarks import registrations
from ioc_gym.benchmarks.stopping import Stopping
from ioc_gym.errors import InputError, optional_import, positive_integer

K = TypeVar("K")
T = TypeVar("T")
Submit = Callable[[bytes], Any]  # from a pickled call to its future

THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
WATCH_INTERVAL = 0.25  # seconds
WORKER_DIED = (
    "A worker died: it was killed, ran out of memory, or crashed in compiled code. Try fewer jobs, "
    "or one job to see the crash."
)


@contextlib.contextmanager
def completed(
    calls: Mapping[K, Callable[[], T]], jobs: int = 1, scheduler: str | None = None
) -> Iterator[Iterator[tuple[K, T]]]:
    """Start the calls in order, and give an iterator of (key, result) in the order that they end.

    One job without a scheduler means this process, and -1 a process a core. Workers know what has
    been registered here, and processes end with the block. An error in a call, Ctrl-C or SIGTERM
    is raised by the iterator, after the results that were ready: none cuts the loop's body short.
    """
    with Stopping() as stopping:
        if not calls or (jobs == 1 and scheduler is None):
            yield _in_turn(calls, stopping)
            return
        parcels = {key: _pickled(call) for key, call in calls.items()}
        processes = min(joblib.cpu_count() if jobs == -1 else jobs, len(calls))
        with _processes(processes) if scheduler is None else _cluster(scheduler) as submit:
            at_once = processes if scheduler is None else len(calls)
            yield _as_they_end(parcels, submit, at_once, stopping)


def check_jobs(jobs: int) -> None:
    if jobs != -1:
        positive_integer(jobs, "jobs")


def _in_turn(calls: Mapping[K, Callable[[], T]], stopping: Stopping) -> Iterator[tuple[K, T]]:
    for key, call in calls.items():
        with stopping.allowed():
            result = call()
        yield key, result


def _as_they_end(
    parcels: Mapping[K, bytes], submit: Submit, at_once: int, stopping: Stopping
) -> Iterator[tuple[K, Any]]:
    waiting, ended = iter(parcels), queue.SimpleQueue[Any]()
    pending: dict[Any, K] = {}
    for _ in parcels:
        try:
            for key in itertools.islice(waiting, at_once - len(pending)):
                pending[future := submit(parcels[key])] = key
                future.add_done_callback(ended.put)
            with stopping.allowed():
                future = ended.get()
                result = future.result()
        except BaseException:
            for other, key in pending.items():
                if other.done() and not other.cancelled() and other.exception() is None:
                    yield key, other.result()
            raise
        yield pending.pop(future), result


def _pickled(call: Callable[[], Any]) -> bytes:
    try:
        return cloudpickle.dumps(call)
    except Exception as error:
        raise InputError(
            f"Your function cannot be sent to workers ({type(error).__name__}: {error}). Create "
            "that object inside the function, import the function from a module, or use one job."
        ) from error


def _call(registered: bytes, parcel: bytes) -> Any:
    registrations.unpack(registered)
    try:
        call = pickle.loads(parcel)
    except Exception as error:
        raise InputError(
            f"A worker cannot load your function ({type(error).__name__}: {error}). Give the "
            "workers the same packages and files as this process has."
        ) from error
    try:
        return call()
    finally:
        print(end="", flush=True)  # Workers are killed in the end, with whatever they buffer.


@contextlib.contextmanager
def _processes(count: int) -> Iterator[Submit]:
    # Unlike multiprocessing, loky does not run the user's script again. The pool is our own, since
    # joblib's shared one would outlive the sweep and keep modules that the user has edited since.
    threads = str(max(joblib.cpu_count() // count, 1))
    pool = loky.ProcessPoolExecutor(
        count,
        initializer=_serve,
        initargs=(os.getpid(),),
        env={name: os.environ.get(name, threads) for name in THREAD_LIMITS},
    )
    registered = registrations.packed()

    def submit(parcel: bytes) -> Any:
        future = pool.submit(_call, registered, parcel)
        # loky's shutdown fails on a call that it has not yet taken up.
        while not (future.running() or future.done()):
            time.sleep(0.001)
        return future

    try:
        yield submit
    except loky.BrokenProcessPool as error:
        raise InputError(WORKER_DIED) from error
    finally:
        pool.shutdown(kill_workers=True)


def _serve(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches all, and the parent answers it.
    sys.stdout, sys.stderr = forgiving_streams()
    tqdm.set_lock(threading.RLock())  # Its own is a semaphore, which a killed process leaks.
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    """A parent that is killed outright cannot end its workers, so they watch it."""
    with contextlib.suppress(psutil.NoSuchProcess):
        watched = psutil.Process(parent)
        while watched.is_running() and watched.status() != psutil.STATUS_ZOMBIE:
            time.sleep(WATCH_INTERVAL)
    for child in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.Error):
            child.kill()
    os._exit(1)


@contextlib.contextmanager
def _cluster(scheduler: str) -> Iterator[Submit]:
    distributed = optional_import("distributed", "dask", "scheduler=")
    try:
        client = distributed.Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler} ({error}). Start one."
        ) from error
    with client:
        if not client.nthreads():
            warnings.warn(f"{scheduler} has no workers, so runs wait. Start one.", stacklevel=2)
        registered = client.submit(bytes, registrations.packed(), pure=False)  # to send it once
        try:
            yield functools.partial(client.submit, _call, registered, pure=False)
        except distributed.KilledWorker as error:
            raise InputError(WORKER_DIED) from error
