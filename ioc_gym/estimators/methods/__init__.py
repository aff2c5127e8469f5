"""The estimators. Each is one file, and one line of this list."""

from ioc_gym.estimators.methods.base import Estimator
from ioc_gym.estimators.methods.entropy import CausalEntropy
from ioc_gym.estimators.methods.formula import FormulaSearch
from ioc_gym.estimators.methods.grid import Grid
from ioc_gym.estimators.methods.kkt import Stationarity
from ioc_gym.estimators.methods.likelihood import MaximumLikelihood
from ioc_gym.estimators.methods.lp import LinearProgram
from ioc_gym.estimators.methods.rollouts import Rollouts
from ioc_gym.estimators.methods.sos import SumOfSquares

LIKELIHOOD = MaximumLikelihood()
ESTIMATORS: tuple[Estimator, ...] = (
    SumOfSquares(),
    Grid(),
    Stationarity(),
    LinearProgram(),
    CausalEntropy(),
    Rollouts(),
    FormulaSearch(),
    LIKELIHOOD,
)
