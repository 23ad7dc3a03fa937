"""NumPy, MATLAB, HDF5 and raw samples; limits; and what is never followed or run."""

import gzip
import struct
import zipfile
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


def test_an_npy_file_has_its_times_in_a_row_or_a_column_or_is_given_a_rate(tmp_path):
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
def test_an_npy_file_that_is_no_record_is_refused_with_the_cause(tmp_path, array, cause):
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
def test_the_signal_and_its_times_are_found_among_matlab_variables(tmp_path, variables, channel):
    savemat(tmp_path / "trace.mat", variables, do_compression=True)
    trace = read_trace(tmp_path / "trace.mat")
    assert_is_the_record(trace)
    assert trace.channel == channel


@pytest.mark.parametrize("times", [{"Tstart": -1e-7, "Tinterval": 2e-9, "Length": np.int32(500)}, {"T": TIMES}])
def test_picoscope_saves_matlab_version_4(tmp_path, times):
    path = tmp_path / "trace.mat"
    savemat(path, times | {"A": VOLTS.astype(np.float32), "note": "text", "B": -VOLTS}, format="4", oned_as="column")
    first, second = read_traces(path)
    assert_is_the_record(first)
    assert first.start_s == pytest.approx(-1e-7)
    assert second.channel == "B"
    assert second.volts == pytest.approx(-VOLTS)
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
        variables = read_variables(path.read_bytes())
        (name,) = (name for name in variables if "complex" not in name)
        array = variables[name]
        owner, _, field = name.partition(".")
        np.testing.assert_array_equal(array.squeeze(), known[owner][field] if field else known[owner])


def test_a_damaged_matlab_file_is_read_or_refused(tmp_path):
    path = tmp_path / "trace.mat"
    random = np.random.default_rng(0)
    refused = 0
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


def test_a_matlab_7_3_file_is_read(tmp_path):
    path = tmp_path / "trace.mat"
    with h5py.File(path, "w", userblock_size=512) as file:
        file["time"] = TIMES[None]
        file["volts"] = VOLTS[None]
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


def test_a_file_that_unpacks_too_far_is_refused(save, monkeypatch):
    monkeypatch.setattr(checks, "ALWAYS_UNPACKED_BYTES", 2**20)
    with pytest.raises(InputError, match="unpacks to more than"):
        read_trace(save(gzip.compress(b"0,0\n" * 2**21)))


def test_a_file_of_too_many_samples_is_refused(save, monkeypatch):
    monkeypatch.setattr(checks, "MAX_SAMPLES", 100)
    with pytest.raises(InputError, match="200 samples, over the limit of 100"):
        read_trace(save("".join(f"{n}e-9,1\n" for n in range(200))))


def test_a_file_of_too_many_bytes_is_refused(save, monkeypatch):
    monkeypatch.setattr("ocdma_bench.storage.traces.reading.MAX_FILE_BYTES", 1000)
    with pytest.raises(InputError, match="MiB, over the limit"):
        read_trace(save("".join(f"{n}e-9,1\n" for n in range(200))))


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


@pytest.mark.parametrize(
    ("dtype", "stored"), [("int8", "i1"), ("Int16", "<i2"), ("int16be", ">i2"), ("float32", "<f4")]
)
def test_raw_samples_are_read_in_the_given_type_and_at_the_given_rate(save, dtype, stored):
    trace = read_raw(save(CODES.astype(stored).tobytes()), dtype, "56 GS/s")
    assert trace.codes.tolist() == CODES.tolist()
    assert trace.codes.dtype.isnative
    assert trace.sample_rate_hz == pytest.approx(56e9)


def test_raw_samples_may_be_gzipped(save):
    assert read_raw(save(gzip.compress(CODES.tobytes()), "a.gz"), "int16", 1).codes.tolist() == CODES.tolist()


@pytest.mark.parametrize(
    ("content", "dtype", "rate", "cause"),
    [
        (b"abc", "int16", 1, "whole number"),
        (b"abcd", "int12", 1, "Did you mean"),
        (b"abcd", "int8", 0, "above zero"),
        (b"\xff" * 8, "float32", 1, "not a number"),
        (b"0.125\n" * 50, "int8", 1, "Leave out --raw"),
    ],
    ids=["odd size", "unknown type", "no rate", "nan", "text"],
)
def test_raw_samples_that_make_no_sense_are_refused_with_the_cause(save, content, dtype, rate, cause):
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
    path = tmp_path / "trace.mat"
    savemat(path, {"tx": np.sign(VOLTS), "rx": rx, "fs": 5e8})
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
    path = tmp_path / name
    save = SAVERS[name]
    for others in ({}, {"txWave": VOLTS}):
        save(path, {"rx": rx, "fs": 5e8, **others})
        for channel in (None, "rx"):
            with pytest.raises(InputError, match=rf"rx \({why}"):
                read_trace(path, channel)
    save(path, {"rx": rx, "fs": 5e8, "v": VOLTS})
    assert f"rx ({why}" in read_trace(path).warnings[0]


def test_a_short_vector_is_named_and_can_be_asked_for(tmp_path):
    path = tmp_path / "trace.mat"
    savemat(path, {"short": VOLTS[:50], "long": VOLTS, "fs": 5e8})
    assert read_trace(path).warnings == ("Left out of the file: short (only 50 values).",)
    assert read_trace(path, "short").volts == pytest.approx(VOLTS[:50])


def test_a_symbol_period_does_not_overrule_the_sample_rate(tmp_path):
    path = tmp_path / "trace.mat"
    savemat(path, {"rx": VOLTS, "Fs": 5e8, "Ts": 8e-9})
    trace = read_trace(path)
    assert trace.sample_interval_s == 2e-9
    assert "disagree" in trace.warnings[0]


@pytest.mark.parametrize("name", SAVERS)
def test_a_variable_is_read_by_its_name_in_any_case(tmp_path, name):
    path = tmp_path / name
    SAVERS[name](path, {"rx": VOLTS, "Symbols": CODES[:9], "fs": 5e8, "field": VOLTS + 1j})
    assert read_variable(path, "symbols").tolist() == CODES[:9].tolist()
    assert read_trace(path).volts == pytest.approx(VOLTS)
    for variable, cause in (("symbol", "Did you mean"), ("field", "complex")):
        with pytest.raises(InputError, match=cause):
            read_variable(path, variable)


def test_an_archive_is_never_unpickled(tmp_path):
    path = tmp_path / "a.npz"
    np.savez(path, v=VOLTS, fs=5e8, extra=np.array([{}]))
    assert "extra (a cell array or objects)" in read_trace(path).warnings[0]


@pytest.mark.parametrize("declared", [400, 10**13])
def test_an_archived_array_whose_shape_disagrees_with_its_size_is_refused(tmp_path, declared):
    path = tmp_path / "a.npz"
    with zipfile.ZipFile(path, "w") as archive, archive.open("v.npy", "w") as member:
        np.lib.format.write_array_header_1_0(member, {"descr": "<f8", "fortran_order": False, "shape": (declared,)})
        member.write(VOLTS.tobytes())
    with pytest.raises(InputError, match="does not match its size"):
        read_trace(path, sample_rate_hz=5e8)


def test_a_dataset_called_waveforms_is_not_taken_for_an_infiniiums_group(tmp_path):
    path = tmp_path / "a.h5"
    save_hdf5(path, {"Waveforms": VOLTS, "fs": 5e8})
    assert_is_the_record(read_trace(path))
