"""Many copies of an environment that step together, in this process or in one for each core."""

from __future__ import annotations

import contextlib
import multiprocessing
import signal
import warnings
import weakref
from collections.abc import Callable
from typing import Any

import cloudpickle
import numpy as np

from ioc_gym._runtime import Array, cores
from ioc_gym._runtime.pipes import unheard
from ioc_gym.errors import InputError
from ioc_gym.models.envs.remote import Parcel
from ioc_gym.models.envs.twin import fresh
from ioc_gym.models.envs.walk import restart
from ioc_gym.problem.spaces import as_members

PATIENCE = 2  # seconds for a worker to leave by itself


class Herd:
    """The `Copies` of `Traits`, in this process.

    `flatten` turns an observation into a state. An ending after `term` steps is a time limit.
    """

    sound = True

    def __init__(self, env: Any, flatten: Callable[[Any], Array], term: int | None) -> None:
        self.env, self.flatten, self.term = env, flatten, term
        self._copies: list[Any] = []

    def reset(self, seeds: Array) -> Array:
        self._copies += [fresh(self.env) for _ in range(len(seeds) - len(self._copies))]
        starts = (restart(env, int(s)) for env, s in zip(self._copies, seeds, strict=False))
        self.states = np.array([self.flatten(start).copy() for start in starts])
        self._ages = np.zeros(len(seeds), int)
        return self.states

    def step(self, actions: Array, cut: Array) -> tuple[Array, Array, Array]:
        following, states = np.empty((2, *self.states.shape))
        ended, over = np.zeros((2, len(actions)), bool)
        for i, action in enumerate(as_members(self.env.action_space, actions)):
            observation, _, ended[i], truncated, _ = self._copies[i].step(action)
            states[i] = following[i] = self.flatten(observation)
            if ended[i] or truncated or cut[i] or not np.isfinite(following[i].sum()):
                states[i], over[i] = self.flatten(self._copies[i].reset()[0]), True
        ended &= self._ages + 1 != self.term
        self.states, self._ages = states, (self._ages + 1) * ~over
        return following, ended, over


class Workers:
    """The same, dealt out among processes. Their number changes no result.

    They are `sound` unless a call was cut short, as by Ctrl-C, and left their answers unread.
    """

    def __init__(
        self, env: Any, flatten: Callable[[Any], Array], term: int | None, copies: int
    ) -> None:
        # Unlike a fork, loky is safe beside threads; unlike a spawn, it does not rerun the script.
        from joblib.externals.loky.backend import get_context

        context, order = get_context("loky"), cloudpickle.dumps((Parcel(env), flatten, term))
        self._name, self.sound = type(env).__name__, True
        self._pipes: list[Any] = []
        processes: list[Any] = []
        weakref.finalize(self, _dismiss, self._pipes, processes)
        for _ in range(min(cores(), copies)):
            ours, theirs = context.Pipe()
            (process := context.Process(target=_serve, args=(theirs, order), daemon=True)).start()
            processes.append(process)
            theirs.close()
            self._pipes.append(ours)

    @staticmethod
    def possible() -> bool:
        return cores() > 1 and not multiprocessing.current_process().daemon

    def reset(self, seeds: Array) -> None:
        (self.states,) = self._ask("reset", seeds)

    def step(self, actions: Array, cut: Array) -> tuple[Array, Array, Array]:
        following, ended, over, self.states = self._ask("step", actions, cut)
        return following, ended, over

    def _ask(self, method: str, *arrays: Array) -> list[Array]:
        count, stride = len(arrays[0]), len(self._pipes)
        busy, self.sound = self._pipes[:count], False
        try:
            for index, pipe in enumerate(busy):
                pipe.send((method, [array[index::stride] for array in arrays]))
            answers = [pipe.recv() for pipe in busy]
        except (EOFError, OSError):
            answers = ["its process died"]
        if failure := next((each for each in answers if isinstance(each, str)), None):
            raise InputError(
                f"A copy of {self._name} failed in a worker: {failure}. Mend the environment, or "
                "pass an ioc_gym.Model as model=."
            )
        self.sound = True
        order = np.argsort(np.argsort(np.arange(count) % stride, kind="stable"))
        return [np.concatenate(parts)[order] for parts in zip(*answers, strict=True)]


def _serve(pipe: Any, order: bytes) -> None:
    """Until the other end closes. What the environment prints or warns of, the user has seen."""
    herd = None
    warnings.simplefilter("ignore")
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the caller to answer.
    with contextlib.suppress(EOFError, OSError), unheard():
        while True:
            method, arguments = pipe.recv()
            try:
                if herd is None:
                    parcel, *rest = cloudpickle.loads(order)
                    herd = Herd(parcel.open(), *rest)
                answer = getattr(herd, method)(*arguments)
                answer = (*answer, herd.states) if method == "step" else (answer,)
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
