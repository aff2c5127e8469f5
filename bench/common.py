"""Timing and reporting. `make bench` puts tests/, with its independent solvers, on the path."""

import time


def timed(function, repeats=1):
    """The median of the seconds that a call takes, and the last call's result."""
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = function()
        seconds.append(time.perf_counter() - started)
    return sorted(seconds)[len(seconds) // 2], result


def report(work, ours, peer, target, accuracy):
    verdict = "met" if peer / ours >= target else "MISSED"
    print(
        f"{work}: ours {ours * 1e3:.4g} ms, peer {peer * 1e3:.4g} ms, ratio {peer / ours:.1f} "
        f"(target {target}, {verdict}); {accuracy}",
        flush=True,
    )
