"""The exam of a cost: do agents that see nothing else end up doing what the expert did?

`episodes` runs any policy under the expert's conditions, and `marks` say how far it got from a
baseline to the expert. The `examiner` trains the agents, and the `result` sums up their marks.
"""
