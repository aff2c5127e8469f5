"""How time and memory grow with the nodes, the states and the samples."""

import sys
import tempfile
import tracemalloc

import numpy as np
import pandas as pd
from common import timed
from scipy.linalg import blas
from threadpoolctl import threadpool_limits

import ioc_gym as ioc
from ioc_gym.wsos.cone import Cone
from ioc_gym.wsos.nodes import interpolation
from ioc_gym.wsos.solver import solve
from oracles import lqr_gain
from systems import LINEAR, box, learn, lqr_episodes, make


def peak_megabytes(function):
    """Measured apart from the time, since tracing slows a program down."""
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def by_nodes(size, half_degree):
    setup, basis = timed(lambda: interpolation(size, half_degree))
    z, cone, count = basis.nodes, Cone(basis.blocks), len(basis.nodes)
    program = -np.ones(1), -np.ones((count, 1)), (z**4 - z**2 + z / 3).sum(axis=1), cone
    seconds, solution = timed(lambda: solve(*program))
    memory = peak_megabytes(lambda: solve(*program, max_iterations=2))
    with threadpool_limits(1):
        single_threaded, _ = timed(lambda: solve(*program))
    square, rates = np.ones((2000, 2000), order="F"), []
    for single in (True, False):
        with threadpool_limits(1):
            barriers = [cone.barrier(np.ones(count)) for _ in range(3)]
        with threadpool_limits(1 if single else None):
            factorise = timed(lambda: barriers.pop().cholesky, 3)[0]  # noqa: B023
            peak = 2 * 2000**3 / timed(lambda: blas.dgemm(1.0, square, square), 3)[0]
        rate = (count**2 * cone.barrier_parameter + count**3 / 3) / factorise
        rates.append(f"{rate / 1e9:.0f} ({rate / peak:.0%})")
    print(
        f"| {count} | {setup:.2f} | {seconds:.2f} | {single_threaded:.2f} | "
        f"{solution.iterations} | {memory:.0f} | {' | '.join(rates)} |",
        flush=True,
    )


def by_states(size):
    """A chain of coupled pendulums, with a motor on each."""
    half = size // 2

    def step(x, a):
        angle, spin = x[..., :half], x[..., half:]
        spin = spin + 0.1 * (np.sin(angle) + 0.5 * (np.roll(angle, 1, axis=-1) - angle) + a)
        return np.concatenate([angle + 0.1 * spin, spin], axis=-1)

    model = ioc.Model(step, box(size), box(half))
    groups = np.split(np.array(model.names), 3)
    features = {f"group {i}": " + ".join(f"{n}**2" for n in g) for i, g in enumerate(groups)}
    env = ioc.ModelEnv(model, ioc.Cost(model, features, [3, 1, 0.5], 0.9), start=(-1, 1))
    demos = ioc.demonstrate(env, 16, 16, 0)
    seconds, fit = timed(lambda: learn(demos, env))
    error = np.abs(fit.cost.vector * np.linalg.norm([3, 1, 0.5]) / [3, 1, 0.5] - 1).max()
    memory = peak_megabytes(lambda: learn(demos, env))
    print(
        f"| {size} + {half} | {fit.method} | {seconds:.1f} | {memory:.0f} | {error:.0e} |",
        flush=True,
    )


def by_samples(count):
    env, rng, gain = make("LQR"), np.random.default_rng(0), lqr_gain([1, 0.5, 0.25])
    states = [rng.normal(size=(count // 10, 2))]
    for _ in range(10):
        states.append(env.unwrapped.model.sample(states[-1], -states[-1] @ gain.T, rng))
    states = np.stack(states, axis=1)
    cells = []
    for noise in (0, 0.2):
        actions = -states[:, :-1] @ gain.T
        demos = ioc.Demonstrations.of((states, actions + noise * rng.normal(size=actions.shape)))
        seconds, _ = timed(lambda: learn(demos, env, method="sos"))  # noqa: B023
        memory = peak_megabytes(lambda: learn(demos, env, method="sos"))  # noqa: B023
        cells.append(f"{seconds:.2f} | {memory:.0f}")
    print(f"| {count:,} | {' | '.join(cells)} |", flush=True)


def by_format(suffix):
    """A million transitions, from the file to the verdict."""
    x, u = lqr_episodes(25_000, 0, noise=0.05)
    columns = {"p": x[:, :-1, 0], "v": x[:, :-1, 1], "u": u, "episode": np.indices(u.shape)[0]}
    table = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    writers = {
        "npz": lambda path: np.savez(path, **table),
        "parquet": table.to_parquet,
        "csv": table.to_csv,
        "jsonl": lambda path: table.to_json(path, orient="records", lines=True),
    }
    with tempfile.TemporaryDirectory() as folder:
        writers[suffix](path := f"{folder}/log.{suffix}")
        reading, demos = timed(lambda: ioc.load_demonstrations(path, LINEAR["model"]))
    fitting, _ = timed(lambda: learn(demos, **LINEAR))
    print(f"| {suffix} | {reading:.1f} | {reading + fitting:.1f} |", flush=True)


TABLES = {
    "nodes": (
        "nodes | choosing them (s) | solve (s) | on 1 thread | steps | MB | GFLOP/s, 1 thread | 2",
        lambda case: by_nodes(*case),
        ((3, 3), (3, 5), (4, 5), (5, 4), (8, 3)),
    ),
    "states": ("states + actions | method | s | MB | worst weight", by_states, (2, 4, 6, 12, 20)),
    "samples": ("samples | exact: s | MB | noisy: s | MB", by_samples, 10 ** np.arange(4, 8)),
    "formats": ("format | load (s) | load and fit", by_format, ("npz", "parquet", "csv", "jsonl")),
}

if __name__ == "__main__":
    for name in sys.argv[1:] or TABLES:
        header, row, cases = TABLES[name]
        print(f"\n| {header} |")
        for case in cases:
            row(case)
