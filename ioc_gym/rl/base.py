"""imitation's `DemonstrationAlgorithm` where it is installed, and a stand-in elsewhere."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ioc_gym.rl import HAS_IMITATION

if TYPE_CHECKING or not HAS_IMITATION:

    class DemonstrationAlgorithm:
        pass

else:
    from imitation.algorithms.base import DemonstrationAlgorithm  # noqa: F401


def silent_logger() -> Any:
    """imitation's default logger prints, and makes a folder for each instance."""
    from stable_baselines3.common.logger import Logger

    logger = Logger(None, [])
    if HAS_IMITATION:
        from imitation.util.logger import HierarchicalLogger

        return HierarchicalLogger(logger, format_strs=[])
    return logger
