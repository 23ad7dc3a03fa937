"""Importance sampling, LLRs, `ml` in the waterfall and cancelling, as ratios taken in one run.

Run: python tests/benchmarks/bench_awgn.py [FOLDER]. With the folder of another checkout, its `ml` is timed too.
Exits with status 1 if a target is missed.
"""

import os

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")

import json
import subprocess
import sys
import time
from functools import partial

import numpy as np
from bench_decoders import missed, received, verdict
from timing import best_s

from ocdma_bench import Code, make_decoder, simulate

WATERFALL = {8: 200, 9: 200, 10: 400, 11: 2000, 12: 4000, 16: 250_000}
"""Symbols of 64x193 at each SNR in dB."""


def importance_sampling():
    code = Code.recursive(8)
    deep = partial(simulate, code, "ml", 23.9, importance=True, workers=1)
    weighted, plain = best_s(deep, partial(simulate, code, "ml", 16, bits=13e6, workers=1), repeats=3)
    met = verdict(weighted <= 5 * plain, "importance sampling")
    print(f"A point at BER {deep().ber:.1e}: {weighted / plain:.2f} times a million plain symbols, at most 5: {met}")


def llrs():
    code = Code.recursive(8)
    sigma = 10 ** (-12 / 20)
    y = received(code, 20_000, 12).astype(np.float64)
    inputs = (np.arange(1 << code.users)[:, None] >> np.arange(code.users) & 1).astype(np.float64)
    words = code.matrix @ inputs.T / sigma**2
    half_energy = (words**2).sum(axis=0) * sigma**2 / 2
    sides = np.hstack([1 - inputs, inputs])

    def direct():  # In batches that stay in the cache, which is this method at its best.
        sums = []
        for part in y[:1024].reshape(-1, 16, 8):
            logs = part @ words - half_energy
            sums.append(np.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), -100)) @ sides)
        return np.subtract(*np.split(np.log(np.concatenate(sums)), 2, axis=1))

    llr = make_decoder("ml", code, sigma).llr
    worst = np.abs(np.clip(direct(), -15, 15) - np.clip(llr(y[:1024]), -15, 15)).max()
    ours, theirs = best_s(partial(llr, y), direct, repeats=5) / (len(y), 1024)
    print(f"LLRs of 8x13 at 12 dB: {ours * 1e6:.1f} us a symbol, and within {worst:.3f} of a direct sum in NumPy,")
    print(f"  which takes {theirs / ours:.1f} times as long, at least 10: {verdict(theirs >= 10 * ours, 'LLRs')}")


def waterfall():
    """Return a row for each SNR: the seconds that a symbol takes, and how many symbols were not proved."""
    code = Code.recursive(64)
    rows = []
    decode = make_decoder("ml", code).decode_counted
    decode(received(code, 3, 6))
    for snr_db, symbols in WATERFALL.items():
        y = received(code, symbols, snr_db)
        rows.append((best_s(partial(decode, y), repeats=9 if snr_db == 16 else 1)[0] / symbols, decode(y)[1]))
    return rows


def against(folder):
    ours = waterfall()
    theirs = None
    if folder:
        command = [sys.executable, __file__, "--waterfall"]
        theirs = json.loads(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": folder}))
    print("ml on 64x193")
    for index, (snr_db, symbols) in enumerate(WATERFALL.items()):
        line = f"  {snr_db} dB: {ours[index][0] * 1e6:8.2f} us a symbol, {ours[index][1]} of {symbols} not proved"
        if theirs:
            line += f"; the other takes {theirs[index][0] / ours[index][0]:.1f} times as long, with {theirs[index][1]}"
        print(line)


def cancelling():
    from ocdma_bench.coding.decoders.progress import in_short_steps

    print("The longest time without a chance to cancel, in pure noise, once compiled")
    for family, name in (("recursive", "ml"), ("recursive", "fda"), ("recursive", "pda"), ("bipolar", "ml")):
        code = Code.from_family(family, 256)
        y = received(code, 20_000, -10)
        decoder = make_decoder(name, code)
        times_s = []
        decoder.decode(y[:1])

        def note(fraction, times_s=times_s):
            times_s.append(time.process_time())
            if times_s[-1] > times_s[0] + 1:
                raise TimeoutError

        note(0)
        try:
            with in_short_steps(note):
                decoder.decode(y)
        except TimeoutError:
            pass
        longest_s = np.diff([*times_s, time.process_time()]).max()
        print(f"  {name} on {code.title}: {longest_s:.2f} s, at most 0.3: {verdict(longest_s < 0.3, 'cancelling')}")


if __name__ == "__main__":
    if sys.argv[1:] == ["--waterfall"]:
        sys.exit(print(json.dumps(waterfall())))
    importance_sampling()
    llrs()
    against(sys.argv[1] if sys.argv[1:] else None)
    cancelling()
    sys.exit(f"Missed: {', '.join(missed)}" if missed else 0)
