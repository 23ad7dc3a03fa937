"""The parts that the tabs are built from. None of them drives the bench.

Start with `form.py`, which lays out the `editors.py` of settings, and `basics.py`, which makes actions, buttons and
notes.
"""
