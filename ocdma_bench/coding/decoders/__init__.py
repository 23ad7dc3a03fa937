"""Decoders, which turn the chips of each symbol into the users' bits. The way in is `registry.make_decoder`.

- `fda` is the paper's fast decoder for recursive codes. It is built on the noiseless one, `nda`, and on `reliability`.
- `ml` is maximum likelihood. It picks among three searches: `chase`, `successive` and `tree`. `llr` is its soft output.
- `linear` and `pda` are the baselines.
- `bipolar`, `codebook`, `reordered`, `threshold` and `unequal` serve other codes, and users of unequal power.
"""
