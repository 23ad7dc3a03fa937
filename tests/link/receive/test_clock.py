"""Clock recovery, alone through `ob.recover_chips` and within the receiver."""

import numpy as np
import pytest
from scipy.interpolate import make_smoothing_spline

import ocdma_bench as ob
from ocdma_bench.link.receive.common.filters import CORRELATOR_MARGIN, correlator
from ocdma_bench.link.receive.common.smoothing import smooth
from ocdma_bench.link.receive.stage3_search import aided_timing
from tests.link.channel import Channel
from tests.link.signals import sent


@pytest.mark.parametrize("ppm", [0, 200, -200, 1000])
def test_measured_ethernet_has_no_bad_sync_header(shared, known_values, ppm):
    folder = shared / "real_waveforms"
    name = "10gbase_r_40gsps_1.f32"
    expected = known_values["real_waveforms"][name]
    bits = ob.recover_chips(np.fromfile(folder / name, "<f4"), 40e9, 10.3125e9 * (1 + ppm * 1e-6)) > 0
    assert len(bits) == expected["n_bits"]
    assert "".join(map(str, bits[:64].astype(int))) == expected["first_64_bits"]
    blocks = bits[expected["first_block_bit_offset"] :][: 66 * expected["blocks"]].reshape(-1, 66)
    assert (blocks[:, 0] != blocks[:, 1]).all()


@pytest.mark.parametrize("samples_per_chip", [2, 3.7, 200])
def test_chips_come_back_in_the_samples_own_unit(samples_per_chip):
    levels = np.random.default_rng(1).integers(0, 4, 9000)
    channel = Channel(
        samples_per_chip, ppm=-200, bandwidth=1.2, wander_chips=0.5, wander_period_chips=9000, gain=0.02, offset=-3.0
    )
    chips = ob.recover_chips(channel.send(levels, 1, 0.3), 1e6 * samples_per_chip, 1e6)
    assert len(chips) == len(levels)
    assert np.array_equal(np.rint((chips + 3) / 0.02)[2:-2], levels[2:-2])


def test_no_clock_is_invented():
    for samples in (np.random.default_rng(2).standard_normal(200_000), np.full(50_000, 7, np.int8), np.arange(100)):
        with pytest.raises(ob.NoLockError, match=r"^no lock"):
            ob.recover_chips(samples, 5.3, 1)


@pytest.mark.parametrize(
    ("samples", "rates"),
    [(np.ones((9, 9)), (8, 1)), (["a"], (8, 1)), ([], (8, 1)), ([1, 2], (8, 0)), ([1, 2], (1.2, 1)), ([1j], (8, 1))],
)
def test_bad_input_is_refused(samples, rates):
    with pytest.raises(ob.InputError):
        ob.recover_chips(samples, *rates)


def test_smoothing_is_a_straight_line_unless_the_data_bend():
    random = np.random.default_rng(3)
    time = np.arange(600.0)
    weights = random.uniform(0.2, 5, 600)
    noise = 0.1 * random.standard_normal(600) / np.sqrt(weights)
    line = np.polyval(np.polyfit(time, 0.002 * time + noise, 1, w=np.sqrt(weights)), time)
    assert smooth(0.002 * time + noise, weights) == pytest.approx(line, abs=1e-5)
    bend = np.sin(time / 40)
    spline = make_smoothing_spline(time, bend + noise, weights)(time)
    assert np.std(smooth(bend + noise, weights) - bend) < 1.3 * np.std(spline - bend)


@pytest.mark.parametrize(("span", "count"), [(1, 1), (7, 100), (8, 33), (21, 64)])
def test_the_vector_filter_equals_numpy(span, count):
    random = np.random.default_rng(4)
    values = random.standard_normal(count + span + CORRELATOR_MARGIN, np.float32)
    taps = random.standard_normal(span)
    assert correlator(taps)(values, count) == pytest.approx(np.correlate(values, taps)[:count], abs=1e-4)


def test_rates_may_be_text_or_numpy_numbers():
    samples = Channel(4.0).send(np.random.default_rng(1).integers(0, 2, 2000), 1)
    plain = ob.recover_chips(samples, 40e6, 10e6)
    assert np.array_equal(ob.recover_chips(samples, "40 MHz", np.int64(10**7)), plain)
    with pytest.raises(ob.InputError, match="not a number"):
        ob.recover_chips(samples, None, 10e6)


@pytest.mark.parametrize("ppm", [200, -200])
def test_at_two_samples_a_chip_a_sample_gained_is_told_from_one_lost(ppm):
    tx = sent(8, 1000)
    reception = tx.through(Channel(2, snr_db=20, ppm=ppm), 2.2)
    assert reception.frames_lost == 0
    assert reception.diagnostics["clock_offset_ppm"] == pytest.approx(ppm, abs=5)


@pytest.mark.parametrize("ppm", [450, -450])
def test_the_mirrored_clock_is_preferred_to_the_aided_one(ppm):
    tx = sent(8, 1000)
    reception = tx.through(Channel(2, snr_db=20, ppm=ppm), 3.2)
    assert reception.diagnostics["chain"]["timing"] == "spectral line"
    assert tx.snr_db(reception) > 19


def test_a_clock_under_which_every_frame_is_in_step_is_the_only_one_tried(monkeypatch):
    def unwanted(*arguments):
        raise AssertionError("the aided clock was fitted")

    monkeypatch.setattr(aided_timing, "aided_clock", unwanted)
    assert sent(1, 8000).through(Channel(3.3, snr_db=8, bandwidth=0.7, ppm=50), 1.2).frames == 1
