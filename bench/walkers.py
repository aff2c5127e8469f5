"""Walker2d's controller over 20 starts, from one episode of each of several experts.

    python bench/walkers.py [EXPERT ...]

An expert is 0 for the public agent's second episode, or the seed of a PPO that is trained here on
the true reward. Those episodes are kept in build/.
"""

import dataclasses
import sys
import warnings

import numpy as np
from everyday import in_parallel
from exam_cases import DATA, FOLDER, Recorded

import ioc_gym as ioc
from ioc_gym._runtime import write_npz
from robots import run

NAME, TRIES = "Walker2d-v5", 8


def episode_of(task, expert):
    """Its observations, actions and return."""
    if not expert:
        public = np.load(DATA / f"mujoco/sac_{NAME}.npz")
        return [public[key][1] for key in ("observations", "actions", "returns")]
    if not (path := FOLDER.with_name(f"walker_{expert}.npz")).exists():
        returns, lengths, seen, done = run(task.make, task.agent(task.truth, expert), TRIES)
        length = lengths[best := returns.argmax()]
        path.parent.mkdir(exist_ok=True)
        write_npz(
            path, seen=seen[best, : length + 1], done=done[best, :length], total=returns[best]
        )
    return [np.load(path)[key] for key in ("seen", "done", "total")]


def measure(expert):
    warnings.simplefilter("ignore")
    public = Recorded.of_runner(NAME)
    seen, done, total = episode_of(public, expert)
    task = dataclasses.replace(public, demonstrations=ioc.Demonstrations.of([(seen, done)]))
    task.expert = total
    (learner := task.learner(expert)).train()
    score = task.score(task.true_return(lambda x: learner.policy.predict(x)[0]))
    print(f"expert {expert} returns {total:.0f} in {len(done)} steps: {score:.2f}", flush=True)


if __name__ == "__main__":
    list(in_parallel(measure, [int(each) for each in sys.argv[1:] or range(4)]))
