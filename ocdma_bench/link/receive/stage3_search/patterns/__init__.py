"""The search for a known pattern, which has no frame.

known, prbs, mapping    what was sent, and where in it a few chips lie
timing, takes           the clock
formats, multilevel     whether the signal has the levels that the pattern says
alignment, period       the stretches of a record that are in step with the pattern
account                 which of those chips train, which count and which are lost
header                  the training, in the form that the chain takes
errors, hints           whether the count means anything, and what to say of it
"""
