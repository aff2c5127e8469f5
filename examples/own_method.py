"""For a comparison: a method of your own beside ours and cloning, on a plant that changes.

It takes about a minute, and leaves a report in the folder. The same call resumes a stopped run.
"""

import numpy as np

from ioc_gym.benchmarks import run_benchmark


def nearest_neighbour(trial):
    """Do what the expert did in the most similar state. A method returns a policy or a reward."""
    seen, done = trial.demonstrations.observations, trial.demonstrations.actions

    def policy(observations):
        gaps = (observations[:, None] - seen) / seen.std(axis=0)
        return done[np.square(gaps).sum(axis=2).argmin(axis=1)]

    return policy


def main(folder="own-method"):
    methods = ["cost_learner", "clone", nearest_neighbour]
    summary = run_benchmark(folder, everyday=["Depot"], methods=methods, seeds=1, quick=True)
    scores = {(row["method"], row["shift"]): row["score"] for row in summary}
    print(f"{'0 is a constant action, 1 the expert':40}{'its plant':>10}{'changed':>10}")
    for name in ("cost_learner", "clone", "nearest_neighbour"):
        print(f"{name:40}{scores[name, 'none']:10.2f}{scores[name, 'changed_plant_told']:10.2f}")
    print(f"Report: {folder}/report.html")
    return scores


if __name__ == "__main__":
    main()
