"""Control without derivatives, for contacts and terminal states.

A `Skill` is a network that proposes actions and one that values states. `practice` improves both
on the model, and the `planner` searches round what they propose.
"""
