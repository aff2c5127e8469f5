"""Our side of each row beside the peers, under a release and under this checkout, in one run.

python bench/release.py [COMMIT]
"""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
from common import timed

ROOT = Path(__file__).resolve().parents[1]
RELEASE, ROUNDS = "a70c050", 3
TOLERANCE = 1e-7  # at which our solver is as accurate as Clarabel


def measure():
    """The seconds of each row, for whichever version leads the path."""
    import adversarial
    import peers

    def a_step(steps):
        return np.mean([seconds for seconds, *_ in steps])

    rows = {
        "the pendulum's program": peers.our_solve(peers.program(), TOLERANCE)[0],
        "a whole `train()` on it": peers.our_train()[0],
        "MPC on 4,096 states, a state": peers.our_batch()[0] / len(peers.STATES),
        "MPC in closed loop, warm": a_step(peers.our_closed_loop()),
        "MPC round an obstacle": a_step(peers.our_constrained(peers.unicycle()[0])),
    }
    if data := os.environ.get("IOC_GYM_PUBLIC_DATA"):
        path = Path(data) / "imitation/pendulum_final.npz"
        rows["Pendulum-v1 file to a controller"] = timed(lambda: adversarial.ours(path), 3)[0]
    return rows


def unpacked(commit):
    tree = ROOT / "build" / "releases" / commit
    tree.mkdir(parents=True, exist_ok=True)
    archive = subprocess.check_output(["git", "archive", commit, "ioc_gym", "envs"], cwd=ROOT)
    subprocess.run(["tar", "-x"], input=archive, cwd=tree, check=True)
    return tree


def measured_under(tree):
    """Only the library is that tree's. The workloads are this checkout's."""
    path = os.pathsep.join(map(str, (tree, tree / "envs", ROOT / "tests")))
    command = [sys.executable, __file__, "--measure"]
    return json.loads(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": path}))


def compare(commit=RELEASE):
    """The two take turns, and each keeps its least time, since a busy machine only adds to it."""
    trees = unpacked(commit), ROOT
    rounds = [[measured_under(tree) for tree in trees] for _ in range(ROUNDS)]
    print(f"| work | {commit} | this checkout | times as fast |\n| --- | --- | --- | --- |")
    for work in rounds[0][0]:
        then, now = np.min([[rows[work] for rows in pair] for pair in rounds], axis=0)
        print(f"| {work} | {then * 1e3:.4g} ms | {now * 1e3:.4g} ms | {then / now:.2f} |")


if __name__ == "__main__":
    if sys.argv[1:] == ["--measure"]:
        print(json.dumps(measure()))
    else:
        compare(*sys.argv[1:])
