"""The transmitter, from bits to drive voltages. The way in is `transmitter.Transmitter`.

`payload` makes the users' bits, `frame` lays them out as levels between known chips, `pulse` gives each chip its shape,
and `drive` turns the levels into the volts that give even steps of light.
"""
