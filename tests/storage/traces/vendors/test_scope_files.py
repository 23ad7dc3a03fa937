"""Files saved by real scopes, and damaged copies of them."""

import contextlib
import gzip
import json
import re
import struct
import zlib

import numpy as np
import pytest

from ocdma_bench import InputError, read_trace
from ocdma_bench.storage.traces import checks, is_peak_detect, read_scope_file, read_traces

WARNINGS = {
    "tek_DPO2024B_two_traces.csv": "unfit for decoding",
    "tek_envelope.isf": "unfit for decoding",
    "rigol_DS1054Z-ch1SquareCH2Uart.wfm": "off by up to 0.5 V",
    "siglent_usr_wf_data_0.bin": "unconfirmed",
}


@pytest.fixture(scope="module")
def folder(shared):
    return shared / "scope_files"


@pytest.fixture(scope="module")
def expected(known_values):
    return known_values["scope_files"]


def content(path):
    return gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()


def assert_has_the_known_values(traces, known, name):
    channels = list(dict.fromkeys(trace.channel for trace in traces if trace.channel != "Ch1 peak detect"))
    assert channels == [channel.replace("(one unnamed trace)", "CH1") for channel in known["channels"]], name
    segments = [trace for trace in traces if trace.channel == channels[0]]
    assert len(segments) == known.get("segments", 1), name
    assert segments[0].sample_interval_s == pytest.approx(known["sample_interval_s"], rel=1e-6, abs=0), name

    volts = np.concatenate([segment.volts for segment in segments])
    assert volts.size == known.get("n_samples_stored", known["n_samples"]), name
    tolerance_v = 0.5 if "n_samples_stored" in known else 1e-4 * np.ptp(volts)
    first_three_v = volts[known.get("first_sample_index", 0) :][:3]
    assert first_three_v == pytest.approx(known["first_three_v"], abs=tolerance_v), name
    assert volts.min() == pytest.approx(known["min_v"], abs=tolerance_v), name
    assert volts.max() == pytest.approx(known["max_v"], abs=tolerance_v), name


def test_every_file_gives_its_known_values_and_warnings_whatever_its_name(folder, expected, save):
    assert len(expected) > 30
    for name, known in expected.items():
        if "companion" in known:
            save(content(folder / known["companion"]), "trace.Wfm.bin")
        traces = read_traces(save((folder / name).read_bytes()))
        assert_has_the_known_values(traces, known, name)
        if name in WARNINGS:
            (warning,) = traces[0].warnings
            assert WARNINGS[name] in warning, name
        else:
            assert traces[0].warnings == (), name


@pytest.mark.parametrize(
    ("binary", "other"),
    [
        ("tek_analog_waveform.wfm", "tek_MSO64.csv.gz"),
        ("rigol_DS2072A-9.wfm", "rigol_DS2072A-9.csv"),
        ("rigol_DHO824-ch12.wfm", "rigol_DHO824-ch12.bin"),
        ("rs_rtp_04.Wfm.bin", "rs_rtp_04.Wfm.csv"),
    ],
)
def test_two_exports_of_one_record_agree_in_every_sample(folder, binary, other):
    for one, two in zip(read_traces(folder / binary), read_traces(folder / other), strict=True):
        np.testing.assert_allclose(one.volts, two.volts, atol=1e-4 * np.ptp(two.volts))
        assert one.start_s == pytest.approx(two.start_s, abs=one.sample_interval_s)


@pytest.mark.parametrize(
    "name", ["tek_T0000CH1.isf.gz", "lecroy_sample_001.trc", "keysight_DSOX1102G_dual.bin", "rigol_MSO5000-A.bin"]
)
def test_our_scaling_agrees_with_rigolwfm(folder, save, name):
    from RigolWFM import Wfm

    path = save(content(folder / name))
    np.testing.assert_allclose(read_trace(path).volts, Wfm.from_file(str(path)).channels[0].volts, rtol=1e-6, atol=1e-6)


def test_an_envelope_beside_the_samples_is_its_own_channel(folder):
    assert list(map(is_peak_detect, read_traces(folder / "tek_T0000CH1.isf.gz"))) == [False, True]
    assert read_trace(folder / "tek_DPO2024B_two_traces.csv", "CH1").channel == "Sample CH1"


def test_a_cut_off_binary_file_is_refused(folder, expected, save):
    for name, known in expected.items():
        if ".csv" not in name and "companion" not in known:
            data = content(folder / name)
            for share in (0.01, 0.4, 0.9):
                with pytest.raises(InputError, match=r"trace\.dat"):
                    read_traces(save(data[: int(share * len(data))]))
    with pytest.raises(InputError, match="cut off: it holds 9,999 of its 10,000 samples"):
        read_trace(save(content(folder / "tek_envelope.isf").rstrip(b"\r\n")[:-1]))


def test_a_damaged_header_is_read_or_refused(folder, expected, save):
    random = np.random.default_rng(8)
    for name in expected:
        if name.endswith((".wfm", ".bin", ".trc", ".isf")):
            for _ in range(8):
                data = np.frombuffer(content(folder / name), np.uint8).copy()
                data[random.integers(0, 400, 4)] = random.integers(0, 256, 4)
                with contextlib.suppress(InputError):
                    trace = read_trace(save(data.tobytes()))
                    assert np.isfinite(trace.volts).all()
                    assert trace.sample_interval_s > 0


def test_half_of_a_rohde_schwarz_pair_names_the_other(folder, save):
    with pytest.raises(InputError, match=r"alone\.Wfm\.bin"):
        read_trace(save(content(folder / "rs_rtp_04.bin"), "alone.bin"))
    with pytest.raises(InputError, match=r"single\.bin"):
        read_trace(save(content(folder / "rs_rtp_04.Wfm.bin"), "single.Wfm.bin"))


def test_keysight_waveforms_of_one_name_are_segments_and_their_type_shows_peak_detect(folder, save):
    data = bytearray(content(folder / "keysight_DSOX1102G_dual.bin"))
    second = 12 + 140 + 12 + 4 * 4000
    data[second + 112 : second + 113] = b"1"  # The second waveform's label: now a segment of channel 1.
    struct.pack_into("<I", data, second + 136, 2)
    assert [trace.channel for trace in read_traces(save(bytes(data)))] == ["1", "1"]
    struct.pack_into("<I", data, 16, 2)
    assert is_peak_detect(read_trace(save(bytes(data))))


@pytest.mark.parametrize(("name", "offset"), [("rigol_MSO5000-A.bin", 16), ("rigol_DHO824-ch12.bin", 20)])
def test_a_rigol_waveforms_type_shows_peak_detect_and_averaging(folder, save, name, offset):
    data = bytearray(content(folder / name))
    assert data[offset] == 1  # The waveform's type: normal.
    data[offset] = 2
    assert is_peak_detect(read_trace(save(bytes(data))))
    data[offset] = 3
    assert "BER is too low" in read_trace(save(bytes(data))).warnings[0]


def rigol_bin(cookie, header_bytes, *waveforms):
    """Return a .bin file of `waveforms`, each of which is a label, a type, a buffer's type and samples."""
    size = "Q" if cookie == b"RG03" else "I"
    data = cookie + struct.pack(f"<{size}I", 0, len(waveforms))
    for label, kind, content, samples in waveforms:
        header = struct.pack("<4I16x2dI60x16s", header_bytes, kind, 1, samples.size, 1e-9, 2e-9, 2, label)
        data += header.ljust(header_bytes, b"\0")
        data += struct.pack(f"<I2H{size}", 8 + struct.calcsize(size), content, samples.itemsize, samples.nbytes)
        data += samples.tobytes()
    return data


@pytest.mark.parametrize(("cookie", "header_bytes"), [(b"RG01", 140), (b"RG01", 128), (b"RG03", 140)])
def test_rigol_channels_survive_what_is_saved_beside_them(save, cookie, header_bytes):
    volts = np.arange(4, dtype="<f4")
    waveforms = [
        (b"CH2", 1, 1, volts),
        (b"MATH1", 1, 1, -volts),
        (b"LA", 6, 6, np.ones(4, "u1")),
        (b"CH2", 1, 1, volts + 1),
    ]
    traces = read_traces(save(rigol_bin(cookie, header_bytes, *waveforms)))
    assert [(trace.channel, trace.volts[3]) for trace in traces] == [("CH2", 3), ("CH2", 4), ("MATH1", -3)]
    assert traces[0].sample_interval_s == 1e-9
    assert traces[0].start_s == -2e-9
    with pytest.raises(InputError, match="sample 2: this is not a number"):
        read_trace(save(rigol_bin(cookie, header_bytes, (b"CH1", 1, 1, np.array([1, np.nan, 2], "<f4")))))


def test_dho_channels_are_named_by_their_switches(folder, save):
    data = bytearray(content(folder / "rigol_DHO824-ch12.wfm"))
    at = 24
    moved = data[:at]
    while (block := struct.unpack_from("<6H", data, at))[4]:
        number, kind, size, packed_size, room, last = block
        body = data[at + 12 : at + 12 + room]
        if kind == 5 and number <= 4:
            body = zlib.compress(bytes([number in (2, 4)]) + zlib.decompress(body[:packed_size])[1:])
            block = number, kind, size, len(body), len(body), last
        moved += struct.pack("<6H", *block) + body
        at += 12 + room
    traces = read_traces(save(bytes(moved + data[at:])))
    assert [trace.channel for trace in traces] == ["CH2", "CH4"]
    for trace in traces:
        assert "true volts" in trace.warnings[0]


def test_a_ds1000c_file_gives_the_rate_in_its_header(save):
    data = bytearray(256 + 600)
    data[:2] = b"\xa1\xa5"
    struct.pack_into("<I", data, 28, 600)
    data[49] = 1  # Channel 1 is on.
    struct.pack_into("<f", data, 100, 1e8)
    assert read_trace(save(bytes(data))).sample_interval_s == 1e-8


def test_a_later_siglent_file_gives_its_channel_volts_and_rate(save):
    data = bytearray(0x800) + np.array([128, 153, 103, 128], "u1").tobytes()
    struct.pack_into("<5I", data, 0, 2, 0, 1, 0, 0)  # The version, and the switches.
    for at, value in ((0x14 + 40, 0.5), (0x198, 1e-6), (0x1EC, 5e8)):  # Volts and time a division; rate.
        struct.pack_into("<dI", data, at, value, 8)
    struct.pack_into("<I", data, 0x1E8, 4)
    trace = read_trace(save(bytes(data)))
    assert trace.channel == "CH2"
    assert trace.volts.tolist() == [0, 0.5, -0.5, 0]
    assert trace.sample_interval_s == 2e-9


@pytest.mark.parametrize("name", ["rigol_DS2072A-9.wfm", "rigol_DHO824-ch12.wfm", "rigol_MSO5000-A.bin"])
def test_the_sample_limit_is_met_before_loading(folder, name, monkeypatch):
    monkeypatch.setattr(checks, "MAX_SAMPLES", 500)
    monkeypatch.setattr("RigolWFM.Wfm.from_file", None)
    monkeypatch.setattr(np, "fromfile", None)
    with pytest.raises(InputError, match="over the limit of 500"):
        read_trace(folder / name)


def fast_frames(folder, summary):
    """Return a file with three frames of 20 codes, of which 10 are valid: from the 4th, 5th and 6th on."""
    header = bytearray(content(folder / "tek_analog_waveform.wfm")[:838])
    curves = [struct.pack("<10x5I", 0, 2 * skip, 2 * skip + 20, 40, 40) for skip in (3, 4, 5)]
    header[808:] = curves[0]
    struct.pack_into("<I", header, 16, 838 + 2 * 54)  # Where the samples start.
    struct.pack_into("<I", header, 72, 2)
    struct.pack_into("<H", header, 154, summary)
    return bytes(header) + bytes(2 * 24) + b"".join(curves[1:]) + np.arange(60, dtype="<i2").tobytes() + bytes(8)


def test_fastframe_frames_are_separate_and_a_summary_is_no_capture(folder, save):
    from RigolWFM import Wfm

    path = save(fast_frames(folder, summary=0))
    traces = read_traces(path)
    assert [trace.codes.tolist() for trace in traces] == [list(range(first, first + 10)) for first in (3, 24, 45)]
    np.testing.assert_allclose(traces[2].volts, Wfm.from_file(str(path), frame=2).channels[0].volts, rtol=1e-6)
    traces = read_traces(save(fast_frames(folder, summary=1)))
    assert len(traces) == 2
    assert "summary" in traces[0].warnings[0]
    with pytest.raises(InputError, match="cut off"):
        read_traces(save(fast_frames(folder, summary=0)[:-20]))


@pytest.mark.parametrize(("settings", "stored"), [("BYT_N 1;BN_F RP", "u1"), ("BYT_NR 2;BN_FMT RI;BYT_OR LSB", "<i2")])
def test_isf_sample_types_and_samples_that_look_like_line_ends(save, settings, stored):
    data = np.array([200, 35, 13, 10], stored).tobytes()
    header = (
        f':WFMP:{settings};WFI "Ch2, #1; DC";XIN 1E-9;XZE 0;PT_O 2;PT_OR LINEA;YMU 0.5;YOF 10;YZE 1;:CURV #1{len(data)}'
    )
    trace = read_trace(save(header.encode() + data))
    assert trace.channel == "Ch2"
    assert trace.volts.tolist() == [96, 13.5, 2.5, 1]
    assert trace.start_s == -2e-9


def test_an_isf_file_in_ascii_is_read_unless_it_is_cut_off(save):
    text = ':WFMPRE:BYT_NR 1;ENCDG ASCII;NR_PT 4;WFID "Ch1";XINCR 2.5E-8;YMULT 0.5;:CURVE -2,114,6,8\n'
    assert read_trace(save(text)).volts.tolist() == [-1, 57, 3, 4]
    with pytest.raises(InputError, match="3 of its 4"):
        read_trace(save(text[:-2]))


def test_fastframe_frames_with_no_offsets_of_their_own_take_the_first_ones(folder, save):
    data = bytearray(fast_frames(folder, summary=0))
    data[886:946] = bytes(60)
    assert [trace.codes[0] for trace in read_traces(save(bytes(data)))] == [3, 23, 43]


def test_a_bin_file_with_more_samples_than_its_header_announces_is_refused(save):
    data = rigol_bin(b"RG01", 140, (b"CH1", 1, 1, np.arange(4, dtype="<f4")), (b"LA", 6, 6, np.ones(4, "u1")))
    assert read_scope_file(save(data + bytes(9))).not_analogue == ["LA"]
    with pytest.raises(InputError, match="does not describe its samples: 20 bytes"):
        read_trace(save(data + b"d" * 20))


@pytest.mark.parametrize(("count", "words"), [(0, "High Resolution"), (16, "is an average of several")])
def test_only_a_count_of_acquisitions_shows_averaging(save, count, words):
    data = bytearray(rigol_bin(b"RG01", 140, (b"CH1", 3, 1, np.arange(4, dtype="<f4"))))
    data[28] = count
    assert words in read_trace(save(bytes(data))).warnings[0]


def test_a_real_csv_that_excel_has_saved_with_three_digits_reads_like_the_original(folder, expected, save):
    def rounded(number):
        return f"{float(number[0]):.2E}"

    for name in (name for name in expected if ".csv" in name):
        text = content(folder / name).decode("latin-1")
        saved = re.sub(r"(?<![\w.])[-+]?\d+\.?\d*[eE][-+]?\d+", rounded, "\n".join(text.split("\n")[:20_000]) + "\n")
        originals = read_traces(save(("\n".join(text.split("\n")[:20_000]) + "\n").encode("latin-1")))
        for original, trace in zip(originals, read_traces(save(saved.encode("latin-1"))), strict=True):
            assert trace.sample_interval_s == pytest.approx(original.sample_interval_s, rel=1e-6, abs=0), name
            np.testing.assert_allclose(trace.volts, original.volts, rtol=5.1e-3, err_msg=name)


def test_every_awkward_file_is_read_right_or_says_what_is_wrong(shared):
    listing = shared / "file_cases" / "expected.json"
    if not listing.is_file():
        pytest.skip(f"{listing} is absent")
    refused = {"mat_rx_complex.mat": "rx .complex", "mat_complex_only.mat": "rx .complex"}
    refused["rigol_MSO5074_false_header.bin"] = "header does not describe"
    for name, known in json.loads(listing.read_text(encoding="utf-8")).items():
        if name in refused:
            with pytest.raises(InputError, match=refused[name]):
                read_trace(listing.with_name(name))
        elif name == "csv_unit_in_cells.csv":
            assert "Left out of the file: CH1" in read_trace(listing.with_name(name)).warnings[0]
        else:
            channels = read_scope_file(listing.with_name(name)).channels
            first, *later = channels[known["channels"][0]]
            assert list(channels) == known["channels"], name
            assert first.codes.size == known["n_samples"], name
            if "n_segments" in known:
                assert len(later) + 1 == known["n_segments"], name
            assert first.sample_interval_s == pytest.approx(known["sample_interval_s"], rel=1e-7, abs=0), name
            assert first.volts[:3] == pytest.approx(known["first_three_v"], abs=1e-6), name
