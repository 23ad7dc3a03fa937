"""What can be checked before any light is switched on.

The way in is `check.check`. It examines each instrument, has `findings` review the settings against them, and can have
`trial` rehearse a whole measurement in the dark. `allowed` gives the ranges that the settings must keep to.
"""
