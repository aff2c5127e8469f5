"""The robustness suite, and the reproduction of the paper's experiments."""

from ioc_gym.benchmarks.sweep import run_benchmark
from ioc_gym.benchmarks.trial import Trial

__all__ = ["Trial", "run_benchmark"]
