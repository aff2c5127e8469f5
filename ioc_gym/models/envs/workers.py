"""Many copies of an environment, in this process or in one for each core."""

from __future__ import annotations

import collections
import contextlib
import multiprocessing
import signal
import warnings
import weakref
from collections.abc import Callable
from functools import partial, partialmethod
from typing import Any

import cloudpickle
import numpy as np

from ioc_gym._runtime import Array, cores
from ioc_gym._runtime.pipes import unheard
from ioc_gym.errors import InputError
from ioc_gym.models.envs.copying import fresh
from ioc_gym.models.envs.parcel import Parcel
from ioc_gym.models.envs.walk import restart
from ioc_gym.problem.spaces import each_member

PATIENCE = 2  # seconds for a worker to leave by itself


class Copies:
    """Copies of an environment, which are made when first reset and are known by their `rows`.

    `flatten` turns an observation into a state.
    """

    sound = True

    def __init__(self, env: Any, flatten: Callable[[Any], Array]) -> None:
        self._flatten, self._envs = flatten, collections.defaultdict[int, Any](partial(fresh, env))

    def reset(self, rows: Array, seeds: Array | None = None) -> list[Array]:
        """A list of one array: the states. Without `seeds`, each copy's generators run on."""
        envs = [self._envs[row] for row in rows.tolist()]
        if seeds is None:
            return [np.array([self._flatten(env.reset()[0]) for env in envs])]
        return [np.array(list(map(self._flatten, map(restart, envs, seeds.tolist()))))]

    def step(self, rows: Array, actions: Array) -> list[Array]:
        """The next states, and Gymnasium's `terminated` and `truncated`."""
        envs, results = [self._envs[row] for row in rows.tolist()], []
        for env, action in zip(envs, each_member(envs[0].action_space, actions), strict=True):
            observation, _, terminated, truncated, _ = env.step(action)
            results.append((self._flatten(observation), bool(terminated), bool(truncated)))
        return list(map(np.array, zip(*results, strict=True)))


class Workers:
    """`Copies` that are dealt out among processes. Their number changes no result.

    They are `sound` unless a call was cut short, as by Ctrl-C, and left their answers unread.
    """

    def __init__(self, env: Any, flatten: Callable[[Any], Array], copies: int) -> None:
        # Unlike a fork, loky is safe beside threads; unlike a spawn, it does not rerun the script.
        from joblib.externals.loky.backend import get_context

        context, order = get_context("loky"), cloudpickle.dumps((Parcel(env), flatten))
        self._name, self.sound = type(env).__name__, True
        self._pipes, processes = list[Any](), list[Any]()
        weakref.finalize(self, _dismiss, self._pipes, processes)
        for _ in range(min(cores(), copies)):
            ours, theirs = context.Pipe()
            (process := context.Process(target=_serve, args=(theirs, order), daemon=True)).start()
            processes.append(process)
            theirs.close()
            self._pipes.append(ours)

    def _ask(self, method: str, rows: Array, *arrays: Array) -> list[Array]:
        """Call a method of `Copies` on each worker's share of the rows, and join the results."""
        owners, self.sound = rows % len(self._pipes), False
        busy = np.unique(owners).tolist()
        try:
            for owner in busy:
                self._pipes[owner].send((method, [a[owners == owner] for a in (rows, *arrays)]))
            answers = [self._pipes[owner].recv() for owner in busy]
        except (EOFError, OSError):
            answers = ["its process died"]
        if failure := next((each for each in answers if isinstance(each, str)), None):
            raise InputError(
                f"A copy of {self._name} failed in a worker: {failure}. Mend the environment, or "
                "pass an ioc_gym.Model as model=."
            )
        self.sound = True
        order = np.argsort(np.argsort(owners, kind="stable"))
        return [np.concatenate(parts)[order] for parts in zip(*answers, strict=True)]

    reset, step = partialmethod(_ask, "reset"), partialmethod(_ask, "step")


def many_copies(env: Any, flatten: Callable[[Any], Array], count: int) -> Copies | Workers:
    """In workers if there are several cores, and this process may start others."""
    in_workers = cores() > 1 and not multiprocessing.current_process().daemon
    return Workers(env, flatten, count) if in_workers else Copies(env, flatten)


def _serve(pipe: Any, order: bytes) -> None:
    """Answer calls until the pipe closes. What the copies print or warn of, the user has seen."""
    copies = None
    warnings.simplefilter("ignore")
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the caller to answer.
    with contextlib.suppress(EOFError, OSError), unheard():
        while True:
            method, arguments = pipe.recv()
            try:
                if copies is None:
                    parcel, flatten = cloudpickle.loads(order)
                    copies = Copies(parcel.open(), flatten)
                answer = getattr(copies, method)(*arguments)
            except Exception as error:
                answer = repr(error)
            pipe.send(answer)


def _dismiss(pipes: list[Any], processes: list[Any]) -> None:
    for pipe in pipes:
        pipe.close()
    for process in processes:
        process.join(PATIENCE)
        if process.is_alive():
            process.terminate()
            process.join(PATIENCE)
