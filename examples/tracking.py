"""Does a heavy mouse change what people trade off? Two conditions of a tracking task are compared.

The hand moves in bursts and in whole pixels, as a real log has it. Here it is simulated.
"""

import numpy as np
from gymnasium.spaces import Box

import ioc_gym as ioc

GAINS = {"light": 0.16, "heavy": 0.08}  # of the error, in a frame in which the hand moves
TRIALS, FRAMES = 12, 300


def step(x, a):
    """The target is expected to stay where it is."""
    return np.stack([x[..., 0], x[..., 1] + a[..., 0]], -1)


def trial(gain, rng):
    target, cursor = np.cumsum(rng.normal(size=FRAMES)), [0.0]
    for wanted in target[:-1]:
        move = np.round(gain * (wanted + 2 - cursor[-1]) + rng.normal())
        cursor.append(cursor[-1] + move * (rng.random() < 0.3))
    return np.c_[target, cursor], np.diff(cursor)[:, None]


def main(picture="tracking.png"):
    rng, conditions = np.random.default_rng(0), list(GAINS) * TRIALS
    seen, unseen = ([trial(GAINS[each], rng) for each in conditions] for _ in range(2))
    model = ioc.Model(
        step,
        Box(-np.inf, np.inf, (2,)),
        Box(-np.inf, np.inf, (1,)),
        state_names=["target", "cursor"],
        action_names=["move"],
        exogenous=["target"],
    )
    learner = ioc.CostLearner(
        demonstrations=seen,
        model=model,
        features={"error": "(cursor - target - offset)**2", "effort": "move**2"},
        parameters={"offset": 0.0},
        discount=0.999,
        groups=conditions,
        rng=rng,
    )
    print(fit := learner.train())

    scores = learner.score(unseen, groups=conditions)
    print("\nMean square error of the cursor in unseen trials:")
    for name, each in {"a cost for each condition": scores, **scores["baselines"]}.items():
        print(f"{name:26}{each['trajectory_error']['cursor']:7.1f}")
    learner.plot_paths(unseen, picture, groups=conditions)
    return fit


if __name__ == "__main__":
    main()
