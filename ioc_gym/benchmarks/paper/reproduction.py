"""Run the experiments side by side, and write what they found."""

from __future__ import annotations

import collections
import functools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from ioc_gym._runtime import one_blas_thread, write_text
from ioc_gym._runtime.figures import save
from ioc_gym._runtime.files import writable_folder
from ioc_gym.benchmarks.output import versions, write_csv
from ioc_gym.benchmarks.paper import experiments, presentation
from ioc_gym.benchmarks.summary import Row
from ioc_gym.benchmarks.tables import as_markdown
from ioc_gym.benchmarks.workers import check_jobs, completed

Case = tuple[Callable[..., Iterator[Row]], tuple[Any, ...]]

VERSION = 1  # of the CSV files


def reproduce(out: Path, quick: bool, jobs: int, seed: int) -> str:
    """Write a figure and a CSV file for each experiment, and the table, which is returned."""
    check_jobs(jobs)
    cases = _cases(quick)
    names = dict.fromkeys(experiment.__name__ for experiment, _ in cases)
    writable_folder(out, ["table.md", *(name + end for name in names for end in (".png", ".csv"))])
    calls = {
        index: functools.partial(_run, experiment, np.random.default_rng([seed, index]), arguments)
        for index, (experiment, arguments) in enumerate(cases)
    }
    with completed(calls, jobs) as ending:
        done = dict(tqdm(ending, "Cases", len(cases), mininterval=2, delay=2))
    results: dict[str, list[Row]] = collections.defaultdict(list)
    for index, rows in sorted(done.items()):
        stamp = {"case": index, "seed": seed, "format_version": VERSION}
        results[cases[index][0].__name__] += [row | stamp for row in rows]

    for name, figure in presentation.figures(results):
        save(figure, out / f"{name}.png")
        scalars = [{k: v for k, v in row.items() if np.isscalar(v)} for row in results[name]]
        write_csv(out / f"{name}.csv", scalars)
    tables = map(as_markdown, (presentation.comparison(results), presentation.shift_table(results)))
    about = ", ".join(f"{name} {version}" for name, version in versions().items())
    sizes = "Reduced sizes" if quick else "The paper's sizes"
    text = "\n\n".join([*tables, presentation.CHOICES]) + f"\n{sizes}, seed {seed}; {about}.\n"
    write_text(out / "table.md", text)
    return text


def _cases(quick: bool) -> list[Case]:
    """The longest first, so that the workers finish together."""
    degree = (1024, (2, 3, 4), 1000) if quick else (32_768, (2, 3, 4, 5, 6), 12_000)
    volume = (512, 2) if quick else (16_384, 10)
    cases: list[Case] = [(experiments.degree, degree), (experiments.volume, volume)]
    cases += [(experiments.shift, (256, 1000 if quick else 6000))] * (1 if quick else 10)
    for radiation in experiments.RADIATION:
        cases += [(experiments.temperature, (radiation,))] * (5 if quick else 100)
    return cases + [(experiments.lqr, ())] * (20 if quick else 400)


def _run(
    experiment: Callable[..., Iterator[Row]], rng: np.random.Generator, arguments: Any
) -> list[Row]:
    with one_blas_thread():
        return list(experiment(rng, *arguments))
