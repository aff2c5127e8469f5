"""The learner, its policies and its rewards. torch, SB3 and imitation are imported only here.

Where imitation is installed, importing this package lets its `load_reward` read a saved cost,
under the reward type "ioc_gym".
"""

import importlib.util

HAS_IMITATION = importlib.util.find_spec("imitation") is not None
LEARNING_RATE = 3e-3  # Adam's first, wherever a small network is fitted by regression

if HAS_IMITATION:
    from imitation.rewards.serialize import reward_registry

    reward_registry.register("ioc_gym", indirect="ioc_gym.rl.reward_net:load_reward")
