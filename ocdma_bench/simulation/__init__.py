"""The simulated optical front end. The way in is `bench.SimulatedBench`, whose `instruments` share one light path.

`path` takes the generator's waveform through the `parts` to a loop of light, once for each waveform. `record` then
makes each of the scope's records from it, with `sampling`, the `detector`, `beat_noise` and the `drift` of the clocks.
docs/simulation-model.md gives the formulas.
"""
