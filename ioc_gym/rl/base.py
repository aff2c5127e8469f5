"""imitation's `DemonstrationAlgorithm`, or a stand-in where it is absent; and its logging."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

from ioc_gym.estimators.fit import Fit
from ioc_gym.rl import HAS_IMITATION

LONGEST_NAME = 25  # SB3's table has 36 columns for a key, of which ours start with 11.
TABLES, FILES = ("stdout", "log"), ("csv", "json", "tensorboard", "wandb")  # SB3's formats

if TYPE_CHECKING or not HAS_IMITATION:

    class DemonstrationAlgorithm:
        """A base class without members, where imitation's is not to be had."""

else:
    from imitation.algorithms.base import DemonstrationAlgorithm  # noqa: F401


def silent_logger() -> Any:
    """A logger that writes nothing. imitation's default one prints, and makes a folder."""
    from stable_baselines3.common.logger import Logger

    logger = Logger(None, [])
    if HAS_IMITATION:
        from imitation.util.logger import HierarchicalLogger

        return HierarchicalLogger(logger, format_strs=[])
    return logger


def log_fit(logger: Any, fit: Fit, step: int) -> None:
    """Record the weights and the verdict under "ioc/", and write them out."""
    for index, (name, weight) in enumerate(fit.weights.items()):
        name = re.sub(r'[,"\r\n]', "_", name)  # SB3 does not quote the header of its CSV file.
        if len(name) <= LONGEST_NAME:
            logger.record(f"ioc/weights/{name}", weight)
            continue
        # SB3's table cuts long keys short, and fails if two are then alike.
        logger.record(f"ioc/weights/{name}", weight, exclude=TABLES)
        short = f"{index}:{name[:7]}...{name[-10:]}"
        logger.record(f"ioc/weights/{short}", weight, exclude=FILES)
    for name in ("suboptimality", "method", "verdict"):
        logger.record(f"ioc/{name}", getattr(fit, name))
    logger.dump(step)
