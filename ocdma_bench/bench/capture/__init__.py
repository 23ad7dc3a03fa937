"""Taking captures. A capture is one record of the scope, with the payload that the generator sent during it.

`planning/` decides what to ask of the two instruments, and a capturer carries the plan out. The way in is
`capturer.start_capturer`. A capturer uses `loading` to fill the generator and `ranging` to fit the scope's screen to
the signal. `insertion` holds the bit errors that a user has asked for.
"""
