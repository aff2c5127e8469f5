"""Call a user's function on any leading axes, whatever shapes it was written for."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ioc_gym._runtime import FLOAT32_VALUE, Array
from ioc_gym.errors import InputError


class Batched:
    """A function of vectors, probed once to learn whether it can take a row per vector.

    Code written for a single vector can run on a batch and return nonsense, so the probe compares
    values and not only shapes.

    Attributes:
        rounding: the relative precision in which it computes.
        gives_flags: whether its own results are True or False. Ours are always floats.
    """

    def __init__(
        self, function: Any, probes: Sequence[Array], shape: tuple[int, ...], label: str
    ) -> None:
        """`probes` has some rows for each argument, and `shape` is that of one row's result."""
        if not callable(function):
            raise TypeError(f"{label} is {function!r}, which cannot be called. Pass a function.")
        self.function, self.shape = function, shape
        self._copies, self.gives_flags, self.rounding = False, False, float(np.finfo(float).eps)
        with np.errstate(all="ignore"):
            self._call = self._probe(probes, label)

    def __call__(self, *vectors: Array) -> Array:
        leading = vectors[0].shape[:-1]
        if any(vector.shape[:-1] != leading for vector in vectors[1:]):
            leading = np.broadcast_shapes(*(vector.shape[:-1] for vector in vectors))
            vectors = tuple(np.broadcast_to(v, (*leading, v.shape[-1])) for v in vectors)
        rows = [vector.reshape(-1, vector.shape[-1]) for vector in vectors]
        if self._copies:
            rows = [array.copy() for array in rows]
        return np.asarray(self._call(rows), float).reshape(leading + self.shape)

    def _at_once(self, rows: Sequence[Array]) -> Array:
        result = np.asarray(self.function(*rows))
        return result if result.ndim else np.full(len(rows[0]), result)

    def _one_by_one(self, rows: Sequence[Array]) -> Array:
        return np.array([self.function(*row) for row in zip(*rows, strict=True)])

    def _as_batches_of_one(self, rows: Sequence[Array]) -> Array:
        return self._one_by_one([array[:, None] for array in rows])

    def _probe(self, probes: Sequence[Array], label: str) -> Callable[[Sequence[Array]], Array]:
        """The fastest way of calling that gives the right values."""

        def attempt(call: Callable[[Sequence[Array]], Array]) -> Array | Exception:
            rows = [probe.copy() for probe in probes]
            try:
                given = call(rows)
                result = given.astype(float)
            except Exception as error:
                return error
            self.gives_flags |= given.dtype == bool
            self._copies |= not all(map(np.array_equal, rows, probes))
            if result.size != len(rows[0]) * np.prod(self.shape):
                wanted = f"shape {self.shape}" if self.shape else "one number"
                return InputError(f"it returned shape {result.shape[1:]} and not {wanted}")
            return result.reshape(len(rows[0]), -1)

        slow = self._one_by_one
        reference = first = attempt(slow)
        if isinstance(reference, Exception):
            slow = self._as_batches_of_one
            reference = attempt(slow)
        if isinstance(reference, Exception):
            shapes = ", ".join(str(probe.shape[1:]) for probe in probes)
            raise InputError(
                f"{label} failed on arguments of shapes {shapes}: {first}. Make it take these "
                "arguments, with the coordinates on the last axis."
            ) from reference
        # Values that float32 holds exactly, though they are not round, were computed in it.
        exact = [(reference.astype(t) == reference).all(axis=0) for t in (np.float32, np.float16)]
        if np.any(exact[0] & ~exact[1] & (np.ptp(reference, axis=0) > 0)):
            self.rounding = float(np.finfo(np.float32).eps)
        again = attempt(slow)
        if isinstance(again, Exception) or not np.array_equal(again, reference, equal_nan=True):
            raise InputError(
                f"{label} gave two results for the same input. Randomness must enter through "
                "the model: write step(x, a, w) and pass noise=[...]."
            )
        together = attempt(self._at_once)
        if not isinstance(together, Exception) and np.allclose(
            together, reference, rtol=FLOAT32_VALUE, atol=max(1e-12, self.rounding), equal_nan=True
        ):
            return self._at_once
        warnings.warn(
            f"{label} handles one state at a time, which is slow. For a speed many times higher, "
            "index with x[..., 0] and join with np.stack([...], axis=-1).",
            stacklevel=4,
        )
        return slow
