"""Planning a capture: fitting a frame to what the generator can play and the scope can record.

The way in is `plan.plan_capture`. It has `frame_length` choose how many payload symbols a frame carries, which in
turn has `loop` choose the length and the sample rate of the generator's waveform.
"""
