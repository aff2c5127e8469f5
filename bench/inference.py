"""Estimates for simulated people: their predictions, the intervals' cover, and the test's level.

python bench/inference.py [drivers] [groups] [cover] [level]
"""

import sys
import time
from functools import partial

import numpy as np
from everyday import in_parallel

import ioc_gym as ioc
import people

SEEDS = {"drivers": 3, "groups": 3, "cover": 200, "level": 100}
DRIVING = {"features": people.DRIVING, "parameters": people.GUESSES, "discount": 0.99}


def trained(demonstrations, model, **options):
    return ioc.CostLearner(demonstrations=demonstrations, model=model, rng=0, **options).train()


def gaps(act, episodes):
    """The mean square error, and the least gap."""
    own, recorded = people.gaps_under(act, episodes)
    return np.mean((own - recorded) ** 2), own.min()


def drivers(seed):
    """Sixty drivers to learn from, and forty others."""
    episodes, _ = people.drivers(np.random.default_rng(seed), people=100, each=1)
    shown, unseen = episodes[:60], episodes[60:]
    scores = {"a linear law": (*gaps(people.linear_driver(shown), unseen), 0)}
    kinds = {
        "ours": (people.road(), "auto"),
        "with a constraint": (people.road(constraints={"room": "1 - gap"}), "auto"),
        "single actions": (people.road(), "actions"),
    }
    for name, (model, match) in kinds.items():
        started = time.process_time()
        fit = trained(shown, model, match=match, **DRIVING)
        seconds = time.process_time() - started
        scores[name] = (*gaps(fit.control.controller(), unseen), seconds)
    return "; ".join(f"{k} {a:.1f}, least {b:.1f}, {c:.0f} s" for k, (a, b, c) in scores.items())


def groups(seed, each=2, count=20):
    """Twenty drivers, with ten further episodes of each."""
    episodes, labels = people.drivers(np.random.default_rng(seed), count, each + 10)
    shown, unseen, fitted = episodes[: each * count], episodes[each * count :], []
    common = trained(shown, people.road(), groups=labels[: len(shown)], **DRIVING)
    for who in range(count):
        alone = trained(shown[who::count], people.road(), match="trajectories", **DRIVING)
        fits = common, common.groups[who], alone
        fitted.append([gaps(fit.control.controller(), unseen[who::count])[0] for fit in fits])
    return "common {:.1f}, groups {:.1f}, separate {:.1f}".format(*np.mean(fitted, axis=0))


def reaching(rng, groups=None, **noise):
    asked = {"parameters": {"goal": 0.0}, "discount": "auto", "groups": groups}
    fit = trained(people.reaches(rng, **noise), people.arm(), features=people.REACHING, **asked)
    weights = np.array([1, 0.2]) / np.hypot(1, 0.2)
    return fit, [*weights, 1.0, 0.85]


def choosing(rng, groups=None):
    shown, model, features = people.choosers(rng)
    asked = {"parameters": {"home": 6.0}, "discount": "auto", "groups": groups}
    return trained(shown, model, features=features, **asked), [1.0, 0.05, 4.0, 0.7]


EXPERTS = {
    "new noise at each step": reaching,
    "lasting noise": partial(reaching, noise=0.5, lasting=0.8),
    "a softmax": choosing,
}


def covered(name, seed):
    fit, truth = EXPERTS[name](np.random.default_rng(seed))
    pairs = zip(fit.intervals.values(), truth, strict=True)
    return [low <= value <= high for (low, high), value in pairs]


def rejected(name, seed):
    """Two groups, and twelve."""
    count = (2, 12)[seed % 2]
    fit, _ = EXPERTS[name](np.random.default_rng(seed), np.arange(60) % count)
    return fit.groups_p_value <= 0.05


def main(*parts):
    for part in parts or SEEDS:
        if part in ("drivers", "groups"):
            for seed, line in enumerate(in_parallel(globals()[part], range(SEEDS[part]))):
                print(f"{part}, seed {seed}: {line}", flush=True)
            continue
        for name in EXPERTS:
            measure = partial(covered if part == "cover" else rejected, name)
            shares = np.mean(list(in_parallel(measure, range(SEEDS[part]))), axis=0)
            print(f"{part}, {name}: {shares.round(3)}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
