import numpy as np
from scipy import optimize, special


def totals(step, terms, policy, starts, noise, discount):
    x, total = starts, 0.0
    for t, w in enumerate(noise):
        a = policy(x)
        total = total + discount**t * terms(x, a).mean(axis=0)
        x = step(x, a, w)
    return total


def rival_gaps(totals_of, expert, leans):
    def rival(lean, sign):
        return lambda x: expert(x) + sign * lean(x)

    rivals = [rival(lean, sign) for lean in leans for sign in (1, -1)]
    return np.array([totals_of(each) for each in rivals]) - totals_of(expert)


def rank(gaps, ridge):
    def loss(weights):
        margins = gaps @ weights
        slopes = 2 * ridge * weights - special.expit(-margins) @ gaps / len(gaps)
        return np.logaddexp(0, -margins).mean() + ridge * weights @ weights, slopes

    best = optimize.minimize(loss, np.zeros(gaps.shape[1]), jac=True)
    return best.x, best.fun


def score(chosen, gaps, prices, ridge):
    loss = rank(gaps[:, chosen], ridge)[1] if chosen.any() else np.log(2)
    return loss + prices[chosen].sum()


def search(score_of, count):
    chosen = np.zeros(count, dtype=bool)
    while True:
        best = min(chosen ^ np.eye(count, dtype=bool), key=score_of)
        if score_of(best) >= score_of(chosen):
            return chosen
        chosen = best
