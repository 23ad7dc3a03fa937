"""Stage 4, equalisation: forward taps, Volterra terms and decision feedback, trained together by least squares.

`model` gives the equation and applies it. `terms` lists what it may contain, and `images` limits that for a PRBS.
`training` sizes it by `fit`s to the `folds` of a `training_set`, guided by `residual_tests`. `own` puts a user's in its
place.
"""
