"""Run the experiments side by side, and write what they found."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from ioc_gym._runtime import one_blas_thread, write_text
from ioc_gym._runtime.figures import save
from ioc_gym._runtime.files import writable_folder
from ioc_gym.benchmarks.output import versions, write_csv
from ioc_gym.benchmarks.paper import experiments, presentation
from ioc_gym.benchmarks.summary import Row
from ioc_gym.benchmarks.tables import as_markdown
from ioc_gym.benchmarks.workers import check_jobs, run_calls

VERSION = 1  # of the CSV files


def reproduce(out: Path, quick: bool, jobs: int, seed: int) -> str:
    """Write a figure and a CSV file for each experiment, and the table, which is returned."""
    check_jobs(jobs)
    cases = _cases(quick)
    results: dict[str, list[Row]] = {case.func.__name__: [] for case in cases}
    writable_folder(out, ["table.md", *(f"{n}.{end}" for n in results for end in ("png", "csv"))])
    done: dict[int, list[Row]] = {}
    run_calls({i: partial(_run, c, i, seed) for i, c in enumerate(cases)}, done.__setitem__, jobs)
    for index, case in enumerate(cases):
        results[case.func.__name__] += done[index]

    for name, figure in presentation.figures(results):
        save(figure, out / f"{name}.png")
        scalars = [{k: v for k, v in row.items() if np.isscalar(v)} for row in results[name]]
        write_csv(out / f"{name}.csv", scalars)
    tables = map(as_markdown, (presentation.comparison(results), presentation.shift_table(results)))
    about = ", ".join(map(" ".join, versions().items()))
    sizes = "Reduced sizes" if quick else "The paper's sizes"
    text = "\n\n".join([*tables, presentation.CHOICES]) + f"\n{sizes}, seed {seed}; {about}.\n"
    write_text(out / "table.md", text)
    return text


def _cases(quick: bool) -> list[partial[Iterator[Row]]]:
    """Each awaits its `rng`. The longest come first, so that the workers finish together."""
    degree = (1024, (2, 3, 4), 1000) if quick else (32_768, (2, 3, 4, 5, 6), 12_000)
    volume = (512, 2) if quick else (16_384, 10)
    cases = [partial(experiments.degree, *degree), partial(experiments.volume, *volume)]
    cases += [partial(experiments.shift, 256, 1000 if quick else 6000)] * (1 if quick else 10)
    for radiation in experiments.RADIATION:
        cases += [partial(experiments.temperature, radiation)] * (5 if quick else 100)
    return cases + [partial(experiments.lqr)] * (20 if quick else 400)


def _run(case: partial[Iterator[Row]], index: int, seed: int) -> list[Row]:
    stamp = {"case": index, "seed": seed, "format_version": VERSION}
    with one_blas_thread():
        return [row | stamp for row in case(np.random.default_rng([seed, index]))]
