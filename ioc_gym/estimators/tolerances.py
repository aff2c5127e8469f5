"""How small is nothing, and how much work is enough: the scales that all estimators share."""

# Relative errors:
ROUNDING = 1e-9  # what rounding in double precision could build up to
NUMERICAL = 1e-7  # of our difference quotients, and so of our solvers and oracles
SOLVED = 1e-5  # of a planner that has stopped, be it the expert's or ours

# Changes of the optimal actions, in spreads:
INVISIBLE = 1e-4  # too small for finite differences to resolve
EXACT = 1e-3  # a misfit that is put down to numerical error

# Importances, which have unit norm:
NEGLIGIBLE = 1e-3  # may as well be zero
MINOR = 0.05  # The error of a smaller one is measured against this instead.

TOLERATED_BIAS = 0.02  # of a weight; the accuracy that the verdict "good" stands for
TO_THE_BOUND = 0.9  # the most of the way to zero that one step takes a positive weight

# Nats left to gain, at which a likelihood counts as maximised:
PRECISELY = 1e-7  # for estimates whose digits are published
ENOUGH = 1e-3  # a twentieth of a standard error
ROUGHLY = 0.02  # a fifth of one, which no test could notice

# Model evaluations, of which a core does 10 to 50 million a second:
SMALL_BUDGET = 3e7  # for a side question, or for work that can change little
USUAL_BUDGET = 1.5e8  # for a default fit
LARGE_BUDGET = 4e8  # for a search that the user has asked for
