"""`waveform --levels`, a link that knows nothing of this package, and `replay`."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import ocdma_bench as ob
from ocdma_bench.link.transmit.frame import FrameFormat
from ocdma_bench.link.transmit.payload import make_payload
from ocdma_bench.settings.bench import Settings
from ocdma_bench.statistics.tally import count_errors
from tests.link.channel import Channel
from tests.link.signals import sent


def write_levels(cli, folder):
    assert cli("waveform", "--levels", "--out", folder / "levels.csv").status == 0
    time_s, levels = np.loadtxt(folder / "levels.csv", delimiter=",", skiprows=1, unpack=True)
    return time_s[1] - time_s[0], levels


def test_a_hard_link_through_the_command_line(cli, tmp_path):
    chip_s, levels = write_levels(cli, tmp_path)
    channel = Channel(
        5.3, snr_db=30, bandwidth=0.6, compression=0.15, echo=0.1, ac_corner=1 / 2000, gain=-1, ppm=150, adc_bits=8
    )
    codes = channel.send(levels, 3.2, -2222.2)
    rows = (f"{n * chip_s / 5.3:.9e},{code * 0.002:.3f}\n" for n, code in enumerate(codes.tolist()))
    (tmp_path / "scope.csv").write_text("time,volts\n" + "".join(rows), encoding="ascii")
    result = cli("replay", tmp_path / "scope.csv", "--json").json
    assert result["frames"] == 3
    assert result["frames_lost"] == 0
    assert result["ber"] <= 1e-4


def test_the_levels_file_itself_replays(cli, tmp_path):
    write_levels(cli, tmp_path)
    result = cli("replay", tmp_path / "levels.csv", "--json").json
    assert result["frames"] == 1
    assert result["frames_lost"] == 0
    assert result["errors"] == 0


LINKS = st.builds(
    Channel,
    samples_per_chip=st.floats(2, 12),
    snr_db=st.just(30),
    ppm=st.floats(-200, 200),
    wander_chips=st.floats(0, 0.5),
    bandwidth=st.floats(0.5, 1.0),
    compression=st.floats(-0.1, 0.2),
    compress_first=st.booleans(),
    echo=st.floats(-0.15, 0.15),
    echo_chips=st.floats(0.3, 40),
    ac_corner=st.just(0.0) | st.floats(1e-5, 1e-3),
    gain_swing=st.floats(0, 0.1),
    noise_growth=st.floats(0, 1),
    gain=st.sampled_from([1, -1]),
    adc_bits=st.sampled_from([8, 12]),
    seed=st.integers(0, 1000),
)


@settings(max_examples=20)
@given(channel=LINKS, length=st.sampled_from([4, 8, 16]), start_chip=st.floats(-8000, -100))
def test_such_links_give_no_errors_and_lose_no_frame(channel, length, start_chip):
    tx = sent(length)
    reception = tx.through(channel, 2.4, start_chip)
    assert reception.frames == 2
    assert reception.frames_lost == 0
    decoded = ob.make_decoder("fda", tx.frame.code).decode(reception.chips)
    assert count_errors(tx.bits, decoded).errors <= 1e-4 * decoded.size


def test_errors_that_white_noise_cannot_explain_are_pointed_out(tmp_path):
    levels = FrameFormat(ob.Code.recursive(8)).levels(make_payload(13, 3072, seed=Settings().frame.seed))[0]
    samples = Channel(4.0, snr_db=17, ppm=50).send(levels, 2.2, -1000).astype(np.float32)

    def hints():
        samples.tofile(tmp_path / "scope.f32")
        return ob.replay(tmp_path / "scope.f32", raw="float32", sample_rate_hz=20e6).hints

    assert not hints()
    samples[40_000:44_000] += np.random.default_rng(1).normal(0, 1.2, 4000)
    assert "bursts" in hints()[-1]
