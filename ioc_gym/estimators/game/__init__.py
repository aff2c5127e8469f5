"""The game behind `rollouts`: a cost and its optimisers take turns.

`curves` say what a cost can express. `players` optimise the present cost, and all that they do
becomes rivals. A `contest` refits the cost so that the expert beats them: in `stretches` if it goes
on, and step by step in `arrivals` if it ends its episodes. `aims` put the result into words.
"""
