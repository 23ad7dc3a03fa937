"""The pages of the window: `live.py`, `replay.py`, `setup.py` (the Bench tab) and `campaign.py`.

Each is a `base.Tab`. The other modules are their larger parts: `monitor.py` holds the readout and the plots of the
first two, `controls.py` and `simulated.py` the Live tab's forms, `instruments.py` the Bench tab's table, and
`sweep_form.py` the Campaign tab's form.
"""
