"""Make calls here, in processes or on a Dask cluster, and hand over each result as it comes."""

from __future__ import annotations

import contextlib
import functools
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, as_completed
from multiprocessing.connection import Connection
from typing import Any, TypeVar

import cloudpickle
import psutil
from joblib.externals import loky
from tqdm import tqdm

from ioc_gym._runtime import cores
from ioc_gym._runtime.pipes import forgiving_streams
from ioc_gym.benchmarks import registrations
from ioc_gym.errors import InputError, optional_import, positive_integer

K = TypeVar("K")
Submit = Callable[[bytes], Future[Any]]  # from a pickled call

THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
WORKER_DIED = (
    "A worker died: it was killed, ran out of memory, or crashed in compiled code. Try fewer jobs, "
    "or one job to see the crash."
)


class Terminated(SystemExit):
    """SIGTERM, as told apart from a `sys.exit` in the user's code."""


def check_jobs(jobs: int) -> None:
    if jobs != -1:
        positive_integer(jobs, "jobs")


def run_calls(
    calls: Mapping[K, Any], keep: Callable[[K, Any], None], jobs: int, scheduler: str | None = None
) -> None:
    """Start the calls in order, and give `keep` the key and the result of each as it ends.

    One job without a scheduler means this process, and -1 a process a core. Workers know what has
    been registered here. After an error, Ctrl-C or SIGTERM, their results that are ready are still
    kept. That includes one whose keeping was cut short, so `keep` must bear being repeated.
    """
    progress = functools.partial(tqdm, desc="Runs", total=len(calls), mininterval=2, delay=2)
    with _exiting_on_sigterm():
        if not calls or (jobs == 1 and scheduler is None):
            for key, call in progress(calls.items()):
                result = call()
                try:
                    keep(key, result)
                except (KeyboardInterrupt, Terminated):
                    keep(key, result)
                    raise
            return
        parcels = {key: _pickled(call) for key, call in calls.items()}
        count = min(cores() if jobs == -1 else jobs, len(calls))
        with _processes(count) if scheduler is None else _cluster(scheduler) as submit:
            pending = {submit(parcel): key for key, parcel in parcels.items()}
            try:
                for future in progress(as_completed(pending)):
                    keep(pending[future], future.result())
                    del pending[future]
            finally:
                for future, key in pending.items():
                    if future.done() and not future.cancelled() and future.exception() is None:
                        keep(key, future.result())


@contextlib.contextmanager
def _exiting_on_sigterm() -> Iterator[None]:
    """Raise `Terminated`, so that clean-up runs. A handler of the user's own stays."""

    def stop(number: int, _: object) -> None:
        raise Terminated(128 + number)

    is_main = threading.current_thread() is threading.main_thread()
    with contextlib.ExitStack() as stack:
        if is_main and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
            stack.callback(signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, stop))
        yield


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
        print(end="", flush=True)  # Workers end abruptly, with whatever they buffer.


@contextlib.contextmanager
def _processes(count: int) -> Iterator[Submit]:
    # Unlike multiprocessing, loky does not run the user's script again. The pool is our own, since
    # joblib's shared one would outlive the sweep and keep modules that the user has edited since.
    limits = {name: os.environ.get(name, str(max(cores() // count, 1))) for name in THREAD_LIMITS}
    lifeline, our_end = multiprocessing.Pipe(duplex=False)
    pool = loky.ProcessPoolExecutor(count, initializer=_serve, initargs=(lifeline,), env=limits)
    others = set(multiprocessing.active_children())

    def end_workers() -> None:
        """loky's own way to kill them fails on calls that it has not yet taken up."""
        for worker in set(multiprocessing.active_children()) - others:
            _kill(worker.pid)

    try:
        with lifeline, our_end, pool, contextlib.ExitStack() as stack:
            stack.callback(end_workers)
            yield functools.partial(pool.submit, _call, registrations.packed())
    except loky.BrokenProcessPool as error:
        raise InputError(WORKER_DIED) from error


def _serve(lifeline: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches all, and the parent answers it.
    sys.stdout, sys.stderr = forgiving_streams()
    tqdm.set_lock(threading.RLock())  # Its own is a semaphore, which a killed process leaks.
    threading.Thread(target=_end_with, args=(lifeline,), daemon=True).start()


def _end_with(lifeline: Connection) -> None:
    """A parent that is killed cannot end its workers, but its end of the pipe closes."""
    with contextlib.suppress(OSError):
        lifeline.poll(None)
    _kill(os.getpid())


def _kill(pid: int | None) -> None:
    """A process, and all that it has started."""
    with contextlib.suppress(psutil.Error):
        parent = psutil.Process(pid)
        for process in [*parent.children(recursive=True), parent]:
            with contextlib.suppress(psutil.Error):
                process.kill()


@contextlib.contextmanager
def _cluster(scheduler: str) -> Iterator[Submit]:
    distributed = optional_import("distributed", "dask", "scheduler=")
    try:
        client = distributed.Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        message = f"No Dask scheduler answers at {scheduler} ({error}). Start one."
        raise InputError(message) from error
    with client:
        if not client.nthreads():
            warnings.warn(f"{scheduler} has no workers, so runs wait. Start one.", stacklevel=2)
        registered = client.submit(bytes, registrations.packed(), pure=False)  # to send it once
        try:
            yield functools.partial(client.get_executor(pure=False).submit, _call, registered)
        except distributed.KilledWorker as error:
            raise InputError(WORKER_DIED) from error
