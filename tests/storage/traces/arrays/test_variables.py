"""NumPy, MATLAB, HDF5 and raw samples; limits; and what is never followed or run."""

import gzip
import struct
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io.matlab
from scipy.io import savemat

from ocdma_bench import InputError, read_trace
from ocdma_bench.storage.traces import checks, read_raw, read_traces, read_variable
from ocdma_bench.storage.traces.arrays.matlab import read_variables

CODES = np.random.default_rng(2).integers(-100, 100, 500).astype(np.int16)
VOLTS = CODES * 0.01
TIMES = np.arange(500) * 2e-9 - 1e-7


def assert_is_the_record(trace):
    np.testing.assert_allclose(trace.volts, VOLTS, atol=1e-7)
    assert trace.sample_interval_s == pytest.approx(2e-9, rel=1e-7, abs=0)
    assert trace.warnings == ()


def test_npy(tmp_path):
    path = tmp_path / "trace.npy"
    for array in (np.c_[TIMES, VOLTS], np.array([TIMES, VOLTS, -VOLTS], ">f4")):
        np.save(path, array)
        assert_is_the_record(read_trace(path))
    assert read_trace(path, 2).volts == pytest.approx(-VOLTS, abs=1e-7)
    np.save(path, VOLTS)
    assert_is_the_record(read_trace(path, sample_rate_hz=5e8))


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (VOLTS, "--sample-rate"),
        (np.delete(np.c_[TIMES, VOLTS], 99, axis=0), "sample 100: there is a gap"),
        (np.c_[TIMES, np.where(np.arange(500) == 7, np.nan, VOLTS)], "sample 8: this is not a number"),
        (VOLTS * 1j, "real numbers"),
        (np.zeros((99, 99)), "shape"),
        (np.array([{}]), "Python objects"),
    ],
)
def test_npy_refusals(tmp_path, array, cause):
    np.save(tmp_path / "trace.npy", array)
    with pytest.raises(InputError, match=cause):
        read_trace(tmp_path / "trace.npy")


@pytest.mark.parametrize(
    ("variables", "channel"),
    [
        ({"t": TIMES, "v": VOLTS, "note": "run 3"}, "v"),
        ({"time_ns": TIMES * 1e9, "v": VOLTS}, "v"),
        ({"tvec": TIMES, "signal": VOLTS}, "signal"),
        ({"data": np.c_[TIMES, VOLTS]}, "data.CH1"),
        ({"y": VOLTS, "Fs": 5e8}, "y"),
        ({"Tstart": -1e-7, "Tinterval": 2e-9, "Length": 500, "A": VOLTS.astype(np.float32), "B": -VOLTS}, "A"),
        ({"Frame": {"Model": "DSO"}, "Channel_2": {"Data": CODES, "XInc": 2e-9, "YInc": 0.01, "YOrg": 0}}, "Channel_2"),
    ],
)
def test_matlab(tmp_path, variables, channel):
    savemat(tmp_path / "trace.mat", variables, do_compression=True)
    assert_is_the_record(trace := read_trace(tmp_path / "trace.mat"))
    assert trace.channel == channel


@pytest.mark.parametrize("times", [{"Tstart": -1e-7, "Tinterval": 2e-9, "Length": np.int32(500)}, {"T": TIMES}])
def test_picoscope_saves_matlab_version_4(tmp_path, times):
    path = tmp_path / "trace.mat"
    savemat(path, times | {"A": VOLTS.astype(np.float32), "note": "text", "B": -VOLTS}, format="4", oned_as="column")
    first, second = read_traces(path)
    assert_is_the_record(first)
    assert (first.start_s, second.channel, second.volts) == (pytest.approx(-1e-7), "B", pytest.approx(-VOLTS))
    path.write_bytes(path.read_bytes()[:-1])
    with pytest.raises(InputError, match="cut off"):
        read_trace(path)


def test_hdf5_may_give_its_rate_as_an_attribute(tmp_path):
    with h5py.File(tmp_path / "trace.h5", "w") as file:
        file["volts"] = VOLTS
        file.attrs.update(fs=5e8, note="text")
    assert_is_the_record(read_trace(tmp_path / "trace.h5"))


def test_files_saved_by_matlab_itself_agree_with_scipy():
    folder = Path(scipy.io.matlab.__file__).parent / "tests" / "data"
    paths = sorted([*folder.glob("testmatrix_[67].[145]*"), *folder.glob("teststruct_[67].[145]*")])
    if not paths:
        pytest.skip("this build of SciPy has no test data")
    for path in paths:
        known = scipy.io.loadmat(path, simplify_cells=True)
        ((name, array),) = (each for each in read_variables(path.read_bytes()).items() if "complex" not in each[0])
        owner, _, field = name.partition(".")
        np.testing.assert_array_equal(array.squeeze(), known[owner][field] if field else known[owner])


def test_a_damaged_matlab_file_is_read_or_refused(tmp_path):
    path, random, refused = tmp_path / "trace.mat", np.random.default_rng(0), 0
    savemat(path, {"t": TIMES[:5], "v": VOLTS[:5], "s": {"a": 1, "b": "text"}})
    sound = np.fromfile(path, np.uint8)
    for _ in range(200):
        data = sound.copy()
        data[random.integers(126, data.size, 3)] = random.integers(0, 256, 3)
        data.tofile(path)
        try:
            assert np.isfinite(read_trace(path).volts).all()
        except InputError:
            refused += 1
    assert 50 < refused < 200


def test_matlab_7_3(tmp_path):
    path = tmp_path / "trace.mat"
    with h5py.File(path, "w", userblock_size=512) as file:
        file["time"], file["volts"] = TIMES[None], VOLTS[None]
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert_is_the_record(read_trace(path))


@pytest.fixture
def infiniium(tmp_path):
    with h5py.File(tmp_path / "scope.h5", "w") as file:
        channel = file.create_group("Waveforms/Channel 3")
        channel.attrs.update(XInc=2e-9, XOrg=0.0, YInc=0.01, YOrg=0.0)
        yield channel


def closed(group):
    path = group.file.filename
    group.file.close()
    return path


def test_infiniium_segments_keep_their_order(infiniium):
    for number in range(1, 12):
        infiniium[f"Channel 3 Seg{number}Data"] = CODES + np.int16(number - 1)
    traces = read_traces(closed(infiniium), 3)
    assert_is_the_record(traces[0])
    assert [trace.codes[0] - CODES[0] for trace in traces] == list(range(11))


@pytest.mark.parametrize("kind", ["external link", "soft link", "external storage", "virtual"])
def test_hdf5_never_leads_to_another_file(infiniium, tmp_path, kind):
    with h5py.File(other := tmp_path / "other.h5", "w") as file:
        file["codes"] = CODES
    if kind == "external link":
        infiniium["Data"] = h5py.ExternalLink(other, "codes")
    elif kind == "soft link":
        infiniium.file["elsewhere"] = h5py.ExternalLink(other, "/")
        infiniium["Data"] = h5py.SoftLink("/elsewhere/codes")
    elif kind == "external storage":
        infiniium.create_dataset("Data", (500,), "i2", external=[(str(other), 0, 1000)])
    else:
        layout = h5py.VirtualLayout((500,), "i2")
        layout[:] = h5py.VirtualSource(other, "codes", (500,))
        infiniium.create_virtual_dataset("Data", layout)
    with pytest.raises(InputError, match="links are not followed"):
        read_trace(closed(infiniium))


def test_declared_sizes_are_refused_before_memory_is_taken(infiniium, save):
    infiniium.create_dataset("Data", (10**12,), "i2", chunks=True)
    with pytest.raises(InputError, match="limit of 500,000,000"):
        read_trace(closed(infiniium))
    packed = zlib.compress(struct.pack("<II", 14, 2**32 - 8))
    with pytest.raises(InputError, match="unpacks to more than 256 MiB"):
        read_trace(save(b"MATLAB 5.0".ljust(126) + b"IM" + struct.pack("<II", 15, len(packed)) + packed))
    header = b"{'descr': '<f8', 'fortran_order': False, 'shape': (10000000000000,)}\n"
    with pytest.raises(InputError, match="cut off"):
        read_trace(save(b"\x93NUMPY\x01\x00" + struct.pack("<H", len(header)) + header))


def test_limits_on_unpacking_samples_and_file_size(save, monkeypatch):
    monkeypatch.setattr(checks, "ALWAYS_UNPACKED_BYTES", 2**20)
    with pytest.raises(InputError, match="unpacks to more than"):
        read_trace(save(gzip.compress(b"0,0\n" * 2**21)))
    monkeypatch.setattr(checks, "MAX_SAMPLES", 100)
    path = save("".join(f"{n}e-9,1\n" for n in range(200)))
    with pytest.raises(InputError, match="200 samples, over the limit of 100"):
        read_trace(path)
    monkeypatch.setattr("ocdma_bench.storage.traces.reading.MAX_FILE_BYTES", 1000)
    with pytest.raises(InputError, match="over the limit"):
        read_trace(path)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"PK\x03\x04....", "spreadsheet"),
        (b"\x89PNG\r\n\x1a\n", "screenshot"),
        (CODES.tobytes(), "--raw"),
        (gzip.compress(b"1e-9,2\n" * 99, mtime=0)[:-9], "cut off"),
        (b'<?xml version="1.0"?><!DOCTYPE a [<!ENTITY b "c">]><Database/>', "not one that can be read"),
    ],
    ids=["empty", "zip", "png", "raw", "cut-gzip", "xml"],
)
def test_other_files_are_named(save, content, cause):
    with pytest.raises(InputError, match=cause):
        read_trace(save(content))


def test_raw_samples(save):
    for dtype, stored in (("int8", "i1"), ("Int16", "<i2"), ("int16be", ">i2"), ("float32", "<f4")):
        trace = read_raw(save(CODES.astype(stored).tobytes()), dtype, "56 GS/s")
        assert trace.codes.tolist() == CODES.tolist()
        assert trace.codes.dtype.isnative and trace.sample_rate_hz == pytest.approx(56e9)
    assert read_raw(save(gzip.compress(CODES.tobytes()), "a.gz"), "int16", 1).codes.tolist() == CODES.tolist()
    for content, dtype, rate, cause in (
        (b"abc", "int16", 1, "whole number"),
        (b"abcd", "int12", 1, "Did you mean"),
        (b"abcd", "int8", 0, "above zero"),
        (b"\xff" * 8, "float32", 1, "not a number"),
        (b"0.125\n" * 50, "int8", 1, "Leave out --raw"),
    ):
        with pytest.raises(InputError, match=cause):
            read_raw(save(content), dtype, rate)


@pytest.mark.parametrize(
    ("stored", "true", "given"),
    [("u1", "uint8", "int8"), ("i1", "int8", "uint8"), ("<u2", "uint16", "int16"), (">i2", "int16be", "int16")],
)
def test_raw_samples_of_another_type_are_noticed(save, stored, true, given):
    limits = np.iinfo(stored)
    wave = np.convolve(np.random.default_rng(1).uniform(0.2, 0.8, 500).repeat(8), np.ones(8) / 8, "valid")
    path = save((limits.min + wave * (limits.max - limits.min)).astype(stored).tobytes())
    assert read_raw(path, true, 1).warnings == ()
    assert read_raw(path, given, 1).warnings == (f"These samples look like {true}, not {given}. Try --raw {true}.",)


def test_a_real_capture_of_one_sample_per_bit_is_not_doubted(shared):
    assert read_raw(shared / "real_waveforms" / "pon_ook_56gbd_0.i8", "int8", 56e9).warnings == ()


def cell(*entries):
    array = np.empty(len(entries), object)
    array[:] = entries
    return array


def save_hdf5(path, variables):
    with h5py.File(path, "w") as file:
        file.update(variables)


SAVERS = {"a.mat": savemat, "a.npz": lambda path, variables: np.savez(path, **variables), "a.h5": save_hdf5}


@pytest.mark.parametrize(
    ("rx", "name", "records"),
    [
        (cell(VOLTS, -VOLTS[:400]), "rx", 2),
        (np.array([VOLTS, *[-VOLTS] * 64]), "rx", 65),
        (np.array([(VOLTS,), (-VOLTS,)], [("v", object)]), "rx.v", 2),
        ({"scope": {"v": VOLTS}}, "rx.scope.v", 1),
    ],
    ids=["cell", "matrix", "structures", "nested"],
)
def test_the_received_signal_is_read_before_the_sent_one_however_it_is_held(tmp_path, rx, name, records):
    savemat(path := tmp_path / "trace.mat", {"tx": np.sign(VOLTS), "rx": rx, "fs": 5e8})
    *received, sent = read_traces(path)
    assert [trace.channel for trace in received] == [name] * records
    assert received[0].volts == pytest.approx(VOLTS)
    assert "named like what was sent" in sent.warnings[0]
    if records > 1:
        assert received[1].volts[:400] == pytest.approx(-VOLTS[:400])
        assert_is_the_record(read_trace(path, received[0].warnings[0].split("'")[1]))


@pytest.mark.parametrize("name", SAVERS)
@pytest.mark.parametrize(("rx", "why"), [(VOLTS + 1j, "complex"), (np.ones((3, 4, 5)), "an array of shape")])
def test_what_cannot_be_read_is_named_and_the_sent_signal_never_stands_in(tmp_path, name, rx, why):
    path, save = tmp_path / name, SAVERS[name]
    for others in ({}, {"txWave": VOLTS}):
        save(path, {"rx": rx, "fs": 5e8, **others})
        for channel in (None, "rx"):
            with pytest.raises(InputError, match=rf"rx \({why}"):
                read_trace(path, channel)
    save(path, {"rx": rx, "fs": 5e8, "v": VOLTS})
    assert f"rx ({why}" in read_trace(path).warnings[0]


def test_a_short_vector_is_named_and_can_be_asked_for(tmp_path):
    savemat(path := tmp_path / "trace.mat", {"short": VOLTS[:50], "long": VOLTS, "fs": 5e8})
    assert read_trace(path).warnings == ("Left out of the file: short (only 50 values).",)
    assert read_trace(path, "short").volts == pytest.approx(VOLTS[:50])


def test_a_symbol_period_does_not_overrule_the_sample_rate(tmp_path):
    savemat(path := tmp_path / "trace.mat", {"rx": VOLTS, "Fs": 5e8, "Ts": 8e-9})
    assert (read_trace(path).sample_interval_s, "disagree" in read_trace(path).warnings[0]) == (2e-9, True)


@pytest.mark.parametrize("name", SAVERS)
def test_a_variable_by_name(tmp_path, name):
    SAVERS[name](path := tmp_path / name, {"rx": VOLTS, "Symbols": CODES[:9], "fs": 5e8, "field": VOLTS + 1j})
    assert read_variable(path, "symbols").tolist() == CODES[:9].tolist()
    assert read_trace(path).volts == pytest.approx(VOLTS)
    for variable, cause in (("symbol", "Did you mean"), ("field", "complex")):
        with pytest.raises(InputError, match=cause):
            read_variable(path, variable)


def test_an_archive_is_never_unpickled(tmp_path):
    np.savez(path := tmp_path / "a.npz", v=VOLTS, fs=5e8, extra=np.array([{}]))
    assert "extra (a cell array or objects)" in read_trace(path).warnings[0]
