"""Control without derivatives, for contacts and terminal states.

The `optimiser` improves an actor and a critic on any objective. An `ActorCritic` is such a pair
that has had `practice` near the expert's `reference`, and the `planner` searches round it.
"""
