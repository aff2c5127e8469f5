"""The search for a short formula, as docs/formulas.md states it.

`trials` runs policies under the same starts and noise, and `rivals` chooses those policies.
`totals` says what each pays for a term, `ranking` scores a formula by that and by `lengths`, and
`search` finds the best. `rounds` alternates between the search and new rivals. `exact` serves an
optimal expert.
"""
