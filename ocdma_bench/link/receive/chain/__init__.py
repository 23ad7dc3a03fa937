"""Stages 4 to 8 put together, the same for frames and for patterns.

The way in is `demodulation`. For a `frame_group`, it chooses among `candidates`, makes a `link_estimate` with the
best, reads the `payloads`, and may go on to `learning` from them.
"""
