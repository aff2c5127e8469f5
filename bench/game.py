"""The default fit to a robot or a lander: its time, its controller's score, and the judge's.

    python bench/game.py PATTERN [SEED ...]

The tasks are those of exam_cases.py. A fit's time is its processor's.
"""

import sys
import time
import warnings

from everyday import in_parallel
from exam_cases import tasks

STARTS = {"Walker2d-v5": 20, "LunarLander-v3": 20, "LunarLanderContinuous-v3": 20}
USUAL_STARTS = 4


def measure(case):
    warnings.simplefilter("ignore")
    name, seed = case
    task, started = tasks()[name](), time.process_time()
    fit = (learner := task.learner(seed)).train()
    seconds = time.process_time() - started
    total = task.true_return(
        lambda seen: learner.policy.predict(seen)[0], STARTS.get(task.system, USUAL_STARTS)
    )
    judged, able = (task.judged(cost, seed) for cost in (fit.cost, None))
    print(
        f"{name:25}seed {seed}  {seconds:3.0f} s  {fit.verdict:12}exam {fit.exam.score:.2f}  "
        f"controller {task.score(total):.2f} ({total:.0f})  judge {judged:.2f} of {able:.2f}  "
        f"{fit.aims[0].words}",
        flush=True,
    )


def main(pattern, *seeds):
    cases = [(name, int(seed)) for name in tasks(pattern) for seed in seeds or range(3)]
    list(in_parallel(measure, cases))


if __name__ == "__main__":
    main(*sys.argv[1:])
