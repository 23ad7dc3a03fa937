"""Each stage's switch, a user's own equaliser, other code families and the pictures."""

import numpy as np
import pytest
from scipy import signal

import ocdma_bench as ob
from ocdma_bench.coding.decoders import progress
from ocdma_bench.link.receive.pattern_receiver import receive_pattern
from ocdma_bench.link.receive.receiver import receive
from ocdma_bench.link.receive.stage9_results.views import equalised_eye, frequency_response
from ocdma_bench.link.transmit.payload import prbs
from ocdma_bench.settings.receiver import ReceiverSettings
from tests.link.channel import Channel
from tests.link.signals import sent


@pytest.mark.parametrize(
    ("switch", "stage", "off", "link"),
    [
        ({"timing": "off"}, "timing", "off", {"ppm": 8}),
        ({"resampling": False}, "resampling", "off", {}),
        ({"volterra_order": 1}, "equaliser", "least squares, linear", {"compression": 0.3, "bandwidth": 0.3}),
        ({"baseline": False, "feedback_taps": 0}, "baseline", "off", {"ac_corner": 2e-3}),
        ({"level_calibration": False, "volterra_order": 1}, "levels", "off", {"compression": 0.2}),
        ({"tracking": False}, "tracking", "off", {"gain_swing": 0.1}),
        ({"feedback_taps": 0}, "detection", "slicer", {"bandwidth": 0.3}),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_stage_can_be_switched_off_and_is_then_missed(switch, stage, off, link):
    tx = sent(8, 1500)
    channel = Channel(**{"snr_db": 32, "bandwidth": 1.0} | link)
    whole, cut = (tx.through(channel, options=ReceiverSettings(**options)) for options in ({}, switch))
    assert whole.diagnostics["chain"][stage] != cut.diagnostics["chain"][stage] == off
    assert tx.snr_db(whole) > tx.snr_db(cut) + 1


def test_without_search_the_record_must_begin_with_the_signal():
    tx = sent(8, 500)
    channel = Channel(snr_db=20)
    options = ReceiverSettings(search=False)
    assert tx.through(channel, start_chip=0, options=options).frames == 3
    with pytest.raises(ob.NoLockError):
        tx.through(channel, start_chip=-100, options=options)
    reception = receive_pattern(channel.send(prbs(31, 9000), 1), 5.3, 31, options)
    assert reception.diagnostics["chain"]["search"] == "off"
    assert np.array_equal(reception.sent, reception.decided)


def test_aided_timing_is_as_good_as_the_spectral_line_on_a_plain_link():
    tx = sent()
    channel = Channel(snr_db=19, bandwidth=0.8, ppm=900, wander_chips=0.2)
    spectral, aided = (tx.through(channel, options=ReceiverSettings(timing=method)) for method in ("spectral", "aided"))
    assert aided.frames == 3
    assert aided.diagnostics["chain"]["timing"] == "known chips and decisions"
    assert tx.snr_db(aided) > tx.snr_db(spectral) - 0.15


class Taps:
    """Least squares on nine chips."""

    name = "nine"

    def rows(self, samples):
        return np.column_stack([*(np.roll(samples, lag, axis=0) for lag in range(-4, 5)), np.ones(len(samples))])

    def fit(self, samples, levels):
        self.weights = np.linalg.lstsq(self.rows(samples[0])[4:-4], levels[4:-4])[0]

    def apply(self, samples):
        return -3 * self.rows(samples) @ self.weights - 7


def test_a_users_equaliser_takes_the_place_of_ours():
    tx = sent(8, 1000)
    channel = Channel(snr_db=26, bandwidth=0.3, gain=-0.1, ppm=100)
    own = tx.through(channel, equaliser=Taps())
    ours = tx.through(channel, options=ReceiverSettings(feedback_taps=0))
    assert own.diagnostics["chain"]["equaliser"] == "own: nine"
    assert tx.snr_db(own) == pytest.approx(tx.snr_db(ours), abs=0.2)
    reception = receive_pattern(channel.send(prbs(15, 9000), 1), 5.3, 15, equaliser=Taps())
    assert np.array_equal(reception.sent, reception.decided)


@pytest.mark.parametrize("answer", [lambda x: x, lambda x: x[1:, 0], lambda x: x[:, 0] * np.nan, lambda x: None])
def test_a_wrong_answer_from_a_users_equaliser_is_named(answer):
    own = Taps()
    own.apply = answer
    with pytest.raises(ob.InputError, match=r"'nine' answered.*one finite real number"):
        sent(8, 100).through(Channel(), equaliser=own)


def test_a_users_equaliser_with_a_delay_is_named():
    own = Taps()
    own.apply = lambda samples: np.roll(samples[:, 0], 4)
    with pytest.raises(ob.InputError, match="no delay"):
        sent(8, 100).through(Channel(), equaliser=own)


@pytest.mark.parametrize("own", [Taps, len, "ffe"], ids=["class", "function", "text"])
def test_what_is_not_an_equaliser_is_refused(own):
    with pytest.raises(ob.InputError, match="not an equaliser"):
        sent(8, 100).through(Channel(), equaliser=own)


@pytest.mark.parametrize(("family", "levels"), [("tdma", 2), ("pam", 4), ("pam", 16), ("bipolar", 2)])
def test_other_families_pass_through_the_same_chain(family, levels):
    tx = sent(ob.Code.from_family(family, 8, levels=levels), 1000)
    reception = tx.through(Channel(snr_db=22, bandwidth=0.5, ppm=100, ac_corner=2e-4))
    assert reception.frames == 3
    assert reception.amplitudes is None
    assert reception.diagnostics["hints"] == []
    assert tx.snr_db(reception) > 19.3


@pytest.mark.parametrize(
    ("skew_chips", "power_db", "kinds"),
    [(0.5, 0, {"skew"}), (0.1, 0, {"skew"}), (0, 1, {"unequal_users"}), (0.1, 1, {"skew", "unequal_users"})],
)
def test_skew_is_told_from_unequal_power(skew_chips, power_db, kinds):
    tx = sent(8, 500)
    random = np.random.default_rng(1)
    channel = Channel(8, ppm=20, integrate=True)
    lanes = tx.frame.levels(tx.bits, [[user] for user in range(13)])
    powers = 10 ** (random.uniform(-power_db, power_db, 13) / 10)
    skews = random.uniform(-skew_chips, skew_chips, 13)
    light = sum(p * channel.send(lane, 3.3, s - 1000) for lane, p, s in zip(lanes, powers, skews, strict=True))
    hints = receive(light + random.normal(0, 0.2, len(light)), 8, tx.frame).diagnostics["hints"]
    assert {hint.kind for hint in hints} & {"skew", "unequal_users"} == kinds


@pytest.mark.parametrize("bandwidth", [0.4, 3])
def test_the_frequency_response_is_the_links(bandwidth):
    tx = sent(8, 500)
    samples = Channel(8, snr_db=45, bandwidth=bandwidth, ppm=50).send(tx.levels, 1.5, -500)
    frequencies, gain_db = frequency_response(samples, receive(samples, 8, tx.frame))
    expected = signal.freqs(*signal.bessel(4, bandwidth, analog=True, norm="mag"), frequencies)[1]
    assert frequencies[0] == 0
    assert frequencies[-1] == 0.75
    assert gain_db == pytest.approx(20 * np.log10(np.abs(expected)), abs=0.5)


def test_the_equalised_eye_is_open_at_its_centre_only():
    tx = sent(8, 500)
    samples = Channel(snr_db=40, bandwidth=0.3, ppm=50, gain=-0.02).send(tx.levels, 1.5, -500)
    eye = equalised_eye(samples, receive(samples, 5.3, tx.frame), 10**6, [-0.5, 0, 0.5])
    early, centre, late = (eye - tx.chips.reshape(-1, 1)).std(axis=0)
    assert centre < 0.03 < 0.4 < min(early, late)


def test_a_watcher_can_cancel(monkeypatch):
    def cancel(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(progress, "_PERIOD_S", 0.0)
    with pytest.raises(KeyboardInterrupt), progress.in_short_steps(cancel):
        sent(8, 100).through(Channel())
