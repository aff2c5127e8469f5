"""Control without derivatives, for contacts and terminal states.

The `optimiser` improves an actor and a critic on any objective, in any `arena`. A `Skill` is such a
pair that has had `practice` near the expert's `track`, and the `planner` searches round it.
"""
