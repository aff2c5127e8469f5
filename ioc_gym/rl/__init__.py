"""The learner, its policies and its rewards. torch, SB3 and imitation are imported only here."""
