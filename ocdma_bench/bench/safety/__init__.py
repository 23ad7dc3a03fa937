"""What keeps a bench from damaging its equipment, and from leaving a laser on.

Before anything is sent, `limits.check_limits` refuses settings that are unsafe. It draws on `drive` for the voltages at
the modulator, `scope_input` for those at the scope, and `cable` for a bench that has no light at all.

`light.LightControl` then switches on and off in a safe order. While the light is on, `watch` keeps confirming it from a
thread of its own, `meter` checks that the power meter sees the same light as the detector, `awake` keeps the PC from
sleeping, and `suspend` switches off before Ctrl-Z stops the program.
"""
