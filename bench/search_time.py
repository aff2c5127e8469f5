"""Where the time of a default fit goes, on each everyday system with aim 1.

    python bench/search_time.py [PATTERN]

A pattern such as "Lane-.*-1$" or "exact-0" picks other cases. Times are those of a processor. A
timer samples the stack, since a tracing profiler would overcharge the parts that make many calls.
"""

import re
import signal
import sys
import time
from collections import Counter
from contextlib import contextmanager

from everyday_cases import cases

from ioc_gym import CostLearner

INTERVAL = 0.004  # seconds between samples
# A sample belongs to the innermost of these on its stack, and else to the rest.
PARTS = {
    "Model.step": "model",
    "Model.is_terminal": "model",
    "Noise.sample": "model",
    "Network._activations": "networks",
    "Training.fit": "networks",
    "Optimiser._learn": "networks",
    "Search.__init__": "terms",
    "Search.run": "terms",
}


def part_of(frame):
    while frame and frame.f_code.co_qualname not in PARTS:
        frame = frame.f_back
    return PARTS[frame.f_code.co_qualname] if frame else "rest"


@contextmanager
def sampled():
    """Yields the seconds of each part. A long call into NumPy delays a sample, and so weighs it."""
    seconds, started = Counter(), time.process_time()

    def sample(_, frame):
        seconds[part_of(frame)] += time.process_time() - started - seconds.total()

    signal.signal(signal.SIGPROF, sample)
    signal.setitimer(signal.ITIMER_PROF, INTERVAL, INTERVAL)
    try:
        yield seconds
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


def main(pattern="-1$"):
    for case in (each for each in cases() if re.search(pattern, str(each))):
        (demonstrations, _), env = case.load(), case.env()
        with sampled() as seconds:
            fit = CostLearner(demonstrations=demonstrations, venv=env, rng=0).train()
        total, parts = seconds.total(), ("model", "networks", "terms", "rest")
        shares = "  ".join(f"{part} {seconds[part] / total:3.0%}" for part in parts)
        print(f"{case!s:21} {total:4.1f} s  {shares}  {fit.verdict:12} {fit.formula}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
