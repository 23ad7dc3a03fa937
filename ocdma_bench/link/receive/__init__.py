"""The receiver: raw samples in, chips in units of A out. It never sees the payload.

There are three ways in: `receiver` for frames, `pattern_receiver` for a known pattern, and `recover_chips` for the
clock alone. Samples then pass through the stages in the order of their numbers, and no stage imports a later one.

    stage1_timing       where each chip lies, from a spectral line
    stage2_resampling   two values for each chip, by integrate-and-dump filters
    stage3_search       where the known chips lie, by correlation
    stage4_equaliser    forward taps, Volterra terms and feedback, by least squares
    stage5_baseline     the inverse of AC coupling
    stage6_levels       each level's place and noise, each user's amplitude, and their drift
    stage7_detection    a slicer with decision feedback, or sequence estimation
    stage8_tracking     decision-directed loops for gain, baseline and timing
    stage9_results      the SNR, the diagnostics and the hints

`chain` runs stages 4 to 8 for both kinds of signal, and `acceptance` holds the one rule by which it keeps a richer
model. `common` has what the stages share.
"""
