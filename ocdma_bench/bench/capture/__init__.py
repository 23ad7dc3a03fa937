"""Taking captures. A capture is one record of the scope, with the payload that the generator sent during it.

`planning/` decides what to ask of the two instruments, and `capturer.Capturer`, the way in, carries the plan out.
It uses `loading` to fill the generator and `ranging` to fit the scope's screen to the signal. `insertion` holds the
bit errors that a user has asked for.
"""
