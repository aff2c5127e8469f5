"""Our side of each row beside the peers, under a release and under this checkout, in one run.

python bench/release.py [COMMIT]
"""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
from common import timed

ROOT = Path(__file__).resolve().parents[1]
RELEASE, ROUNDS = "a70c050", 15
TOLERANCE = 1e-7  # at which our solver is as accurate as Clarabel


def serve():
    """For each line of input, time the next round of a row, and print its name and seconds."""
    import adversarial
    import peers

    def a_step(steps):
        return np.mean([seconds for seconds, *_ in steps])

    program, cost = peers.program(), peers.unicycle()[0]
    rows = {
        "the pendulum's program": lambda: timed(lambda: peers.our_solve(program, TOLERANCE))[0],
        "a whole `train()` on it": lambda: timed(peers.our_train)[0],
        "MPC on 4,096 states, a state": lambda: timed(peers.our_batch)[0] / len(peers.STATES),
        "MPC in closed loop, warm": lambda: a_step(peers.our_closed_loop()),
        "MPC round an obstacle": lambda: a_step(peers.our_constrained(cost)),
    }
    if data := os.environ.get("IOC_GYM_PUBLIC_DATA"):
        path = Path(data) / "imitation/pendulum_final.npz"
        rows["Pendulum-v1 file to a controller"] = lambda: timed(lambda: adversarial.ours(path))[0]
    for work, seconds in rows.items():
        for _ in range(ROUNDS):
            input()
            print(work, seconds(), sep="\t", flush=True)
    input()  # Closing down would disturb the other version's last round.


def unpacked(commit):
    tree = ROOT / "build" / "releases" / commit
    archive = subprocess.check_output(["git", "archive", commit, "ioc_gym", "envs"], cwd=ROOT)
    tree.mkdir(parents=True, exist_ok=True)
    subprocess.run(["tar", "-x"], input=archive, cwd=tree, check=True)
    return tree


def rounds_under(tree):
    """The name and the seconds of one round after another. The workloads are this checkout's."""
    path = os.pathsep.join(map(str, (tree, tree / "envs", ROOT / "tests")))
    command, env = [sys.executable, __file__, "--serve"], os.environ | {"PYTHONPATH": path}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, env=env, text=True, **pipes) as server:
        while True:
            print(file=server.stdin, flush=True)
            if not (line := server.stdout.readline()):
                break
            work, seconds = line.split("\t")
            yield work, float(seconds)
    if server.returncode:
        sys.exit(f"The timing failed under {tree}.")


def compare(commit=RELEASE):
    """A machine's pace drifts within seconds, so the ratio is the median of those of the rounds."""
    rows = {}
    pairs = zip(rounds_under(unpacked(commit)), rounds_under(ROOT), strict=True)
    for (work, then), (_, now) in pairs:
        rows.setdefault(work, []).append((then * 1e3, now * 1e3, then / now))
    print(f"| work | {commit} | this checkout | times as fast |\n| --- | --- | --- | --- |")
    for work, rounds in rows.items():
        then, now, ratio = np.median(rounds, axis=0)
        print(f"| {work} | {then:.4g} ms | {now:.4g} ms | {ratio:.2f} |")


if __name__ == "__main__":
    if sys.argv[1:] == ["--serve"]:
        serve()
    else:
        compare(*sys.argv[1:])
