"""The front panel: a window on the same bench that the command line drives.

The way in is `launch.run`, once `display_check.start_qt` has started Qt. `window.py` puts the `tabs/` under a
`header.py` and the `menus.py`. Tabs are built from `widgets/` and `plots/`, and leave all slow work to `engine/`.
"""
