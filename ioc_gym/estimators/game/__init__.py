"""The game behind `rollouts`: a cost and its optimisers take turns.

`curves` say what a cost can express. `players` optimise the present cost, and all that they do
becomes rivals. A `contest` refits the cost by a `cost_update`, so that the expert beats them: in
`stretches` if it goes on, and step by step in `arrivals` if it ends its episodes. Meanwhile the
`trainer` lets the controller practise, and at the end `aims` put the result into words.
"""
