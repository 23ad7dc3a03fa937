"""Measuring the modulator through the bench's own detector, so that the transmitter can send evenly spaced levels.

The way in is `calibrate.calibrate`. It has `response` play a `staircase` of drive voltages and record the light at
each, and `transfer` turn those readings into the modulator's curve. `adopt` then names the result in a bench file.
"""
