"""The game behind `rollouts`: a cost and its optimisers take turns.

`curves` say what a cost can express. `players` optimise the present cost, and all that they do
becomes `rivals`. The `referee` refits the cost so that the expert beats them. `aims` put the result
into words.
"""
