"""The search for a short formula, as docs/formulas.md states it.

`columns` and `terms` say what a formula is made of, `proposals` which terms are tried, and
`lengths` what each is charged. `trials` runs policies under the same starts and noise, and `rivals`
chooses those policies. `totals` says what each pays for a term, `ranking` makes an `objective` of
that, and `search` minimises it. `rounds` alternates between the search and new rivals, by a
`recipe`. `exact` and `choosing` serve an optimal expert, and `controller` any other.
"""
