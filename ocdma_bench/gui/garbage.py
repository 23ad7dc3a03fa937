# FORWARD: use gui.event_loop
from ocdma_bench.gui.event_loop import collecting_between_events as collecting_between_events
