"""What the window shows, worked out away from the GUI thread. Nothing here imports Qt.

There are two ways in. `session.Session` is the open bench, with the order that keeps its laser safe in `state.py`;
`live_count.py` runs the live count on it. `player.Player` moves through a recording. Both hand their work to the
threads of `worker.py`, and `feed.py` and `pictures.py` reduce the captures to what is drawn.
"""
