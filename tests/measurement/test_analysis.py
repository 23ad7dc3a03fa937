"""Decoders, families and the NGMI on the way from a capture to its score."""

from dataclasses import replace
from threading import Event

import numpy as np
import pytest

import ocdma_bench as ob
from instruments.cancelling import cancelled_by
from instruments.errors import CancelledError
from ocdma_bench.bench.capture.capturer import Request
from ocdma_bench.bench.simulated_source import simulated_capturer
from ocdma_bench.link.transmit.transmitter import Transmitter
from ocdma_bench.measurement.analysis import Analyser
from ocdma_bench.measurement.counting import Count
from ocdma_bench.notices import Hint
from ocdma_bench.settings.benchfile import load_settings
from ocdma_bench.statistics.stopping import StopRule


def capturer(**overrides):
    settings = {"frame.payload_symbols": 256} | {key.replace("__", "."): value for key, value in overrides.items()}
    return simulated_capturer(Request(Transmitter(load_settings(None, settings)), 0))


def test_a_decoder_that_asks_gets_what_the_built_in_ones_get(small_run):
    class Asking:
        def decode(self, y, sigma, amplitudes):
            return ob.make_decoder("pda", ob.Code.recursive(8), sigma, amplitudes=amplitudes).decode(y)

    class Guessing:
        def decode(self, y, sigma=0.02):  # A default of its own stands.
            return ob.make_decoder("pda", ob.Code.recursive(8), sigma).decode(y)

    ours, asking, guessing = ob.replay(small_run[0], decoder=["pda", Asking(), Guessing()])
    assert asking.per_user == ours.per_user != guessing.per_user


def test_inserted_errors_are_not_blamed_on_the_noise():
    with ob.Bench.open(overrides={"frame.payload_symbols": 256, "attenuator.attenuation_db": 4}) as bench:
        bench.insert_errors(2, 5)
        assert [hint.kind for hint in bench.measure(bits=1).hints if hint.kind != "bursts"] == ["inserted"]


@pytest.mark.parametrize("decoder", ["ml,ml", ["ml", type("ml", (), {"decode": len})()]])
def test_two_decoders_of_one_name_are_refused(small_run, decoder):
    with pytest.raises(ob.InputError, match="same name"):
        ob.replay(small_run[0], decoder=decoder)


@pytest.mark.parametrize(
    ("family", "decoder", "title", "bits_per_chip"),
    [("pam", "threshold", "PAM-4", 2), ("tdma", "threshold", "TDMA", 1), ("bipolar", "fda", "bipolar 4x5", 1.25)],
)
def test_a_family_is_measured_recorded_and_replayed(tmp_path, family, decoder, title, bits_per_chip):
    settings = {"code.family": family, "code.length": 4, "frame.payload_symbols": 256, "attenuator.attenuation_db": 4}
    with ob.Bench.open(overrides=settings) as bench:
        bench.insert_errors(2, 7)
        result = bench.measure(bits=1, out=tmp_path / "run.h5")
    assert result.family == family
    assert result.format == title
    assert result.decoder == decoder
    assert [user.errors for user in result.per_user][:3] == [0, 7, 0]
    assert result.errors == 7
    assert result.bit_rate_bps == 5e6 * bits_per_chip
    assert result.bits == result.symbols * 4 * bits_per_chip
    assert ob.replay(tmp_path / "run.h5") == result


def test_the_ngmi_of_a_run_is_that_of_a_direct_sum_over_its_chips(tmp_path):
    settings = {"code.length": 4, "frame.payload_symbols": 256, "attenuator.attenuation_db": 14, "receiver.ngmi": True}
    with ob.Bench.open(overrides=settings) as bench:
        result = bench.measure(bits=8000, out=tmp_path / "run.h5")
    words = np.arange(32)[:, None] >> np.arange(5) & 1
    logs = []
    with ob.open_run(tmp_path / "run.h5") as run:
        for capture in run.captures():
            amplitudes = 1 if capture.reception.amplitudes is None else capture.reception.amplitudes
            distances = ((capture.chips[:, None] - (words * amplitudes) @ capture.code.matrix.T) ** 2).sum(axis=2)
            weights = np.exp(-distances / (2 * capture.reception.sigma**2))
            ones = weights @ words / weights.sum(axis=1, keepdims=True)
            logs.append(np.log2(np.where(capture.sent_bits, ones, 1 - ones)))
    expected = 1 + np.concatenate(logs).mean(axis=0)
    assert result.captures > 1
    assert 0.5 < result.ngmi < 0.99
    assert [user.ngmi for user in result.per_user] == pytest.approx(expected, abs=1e-3)
    assert result.ngmi == pytest.approx(expected.mean(), abs=1e-3)
    assert ob.replay(tmp_path / "run.h5", workers=2) == result
    assert ob.replay(tmp_path / "run.h5", overrides={"receiver.ngmi": False}).ngmi is None


def test_decoding_reports_its_progress_and_can_be_cancelled_within_a_capture():
    source = capturer(code__length=64, attenuator__attenuation_db=8)
    analyser = Analyser(source.info, "fda,ml")
    cancel = Event()
    heard = []

    def progress(fraction):
        heard.append(fraction)
        if fraction > 0.5:
            cancel.set()

    with pytest.raises(CancelledError), cancelled_by(cancel):
        analyser.analyse(source.capture(0), progress)
    assert heard == sorted(heard)
    assert 0.5 < heard[-1] < 1


def test_what_holds_for_a_segment_reaches_its_result_and_its_failure_to_lock():
    source = capturer()
    info = replace(
        source.info, hints=(Hint("dispersion", "dispersion fades the signal"),), diagnostics={"osnr_db": 21.0}
    )
    analyser = Analyser(info)
    capture = source.capture(0)
    (result,) = Count(analyser.info, StopRule()).run([analyser.analyse(capture)])
    assert result.osnr_db == 21.0
    assert result.hints[0].kind == "dispersion"
    dark = replace(capture, trace=replace(capture.trace, codes=0 * capture.trace.codes))
    with pytest.raises(ob.NoLockError, match="dispersion fades"):
        Count(analyser.info, StopRule()).run([analyser.analyse(dark)])
