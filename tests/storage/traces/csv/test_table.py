"""Scope files that are text tables: every maker's layout, however it was saved, and every way it goes wrong."""

import gzip
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ocdma_bench import InputError, read_trace
from ocdma_bench.storage.traces import is_peak_detect, read_scope_file, read_traces
from ocdma_bench.storage.traces.csv import rows as csv_rows
from ocdma_bench.storage.traces.csv.named_layouts import HEADING_LAYOUTS
from ocdma_bench.text.headings import HeadingRows
from tests.text.saving import SAVINGS

VOLTS = np.random.default_rng(1).integers(-128, 128, 60) * 0.004
OTHER = VOLTS[::-1] + 1


def rows(template, step=1.0):
    """Return 60 lines of `template`: n is the row, t the time at 2.5 ns steps in units of `step`, v and w channels."""
    return "".join(
        template.format(n=n, t=(n - 20) * 2.5e-9 / step, v=v, w=w, mv=1000 * v) + "\n"
        for n, (v, w) in enumerate(zip(VOLTS, OTHER, strict=True))
    )


def beside(settings_rows, table):
    """Return `table` with three columns of settings to its left."""
    lines = table.splitlines()
    return "".join(f"{left},{line}\n" for left, line in zip(settings_rows + [",,"] * 99, lines, strict=False))


def commas(text):
    return re.sub(r"(?<=\d)\.(?=\d)", ",", text)


PLAIN = "time,volts\n" + rows("{t:.6e},{v:.4f}")
PAIR = rows("{t:.6e},{v:.4f},{w:.4f}")
LABVIEW = (
    "LabVIEW Measurement\t\nWriter_Version\t2\nDate\t2000/01/01\nTime\t00:00:00.5\n***End_of_Header***\t\n\t\n"
    "Channels\t2\t\nSamples\t60\t{x}60\t\nDate\t2000/01/01\t{x}2000/01/01\t\nX_Dimension\tTime\t{x}Time\t\n"
    "X0\t-5.0E-8\t{x}-5.0E-8\t\nDelta_X\t2.5E-9\t{x}2.5E-9\t\n***End_of_Header***\t\t\nX_Value\tA\t{b}B\tComment\n"
)
LAYOUTS = {
    "plain": (PLAIN, ["volts"]),
    "units row": ("Time,Signal\n-,mV\n" + rows("{t:.6e},{mv:.1f}"), ["Signal"]),
    "settings that sound like times": (
        "Timestamp,2024-01-05\nProbe,10\nTimebase,1e-3\nGain,2.5\nTime (us),U\n" + rows("{t:g},{v:g}", 1e-6),
        ["U"],
    ),
    "no header": (PAIR, ["CH1", "CH2"]),
    "numpy": ("# time volts\n" + rows("{t:.18e} {v:.18e}"), ["volts"]),
    "aligned": ("Time (ns)   Signal (mV)\n" + rows("{t:9.2f}  {mv:10.1f}", 1e-9), ["Signal"]),
    "pandas": (",time_us,volts\n" + rows("{n},{t:g},{v:g}", 1e-6), ["volts"]),
    "time last, and a remark": ("volts,remark,time\n" + rows('{v:.3f},"a, b",{t:g}'), ["volts"]),
    "quoted decimal commas": ('"t","U"\n' + commas(rows('"{t:.3e}","{v:.3f}"')), ["U"]),
    "spaces and decimal commas": (commas(rows("{t:.3e} {v:.3f}")), ["CH1"]),
    "typographic minus": (PLAIN.replace(",-", ",\u2212"), ["volts"]),
    "spreadsheet": ("sep=;\nZeit [µs];U [V];\n" + commas(rows("{t:.4f};{v:.3f};", 1e-6)) + ";;\n;;\n", ["U"]),
    "picoscope": (
        "Time,Channel A,Channel B\n(us),(mV),(V)\n\n" + rows("{t:.8f},{mv:.3f},{w:.4f}", 1e-6),
        ["Channel A", "Channel B"],
    ),
    "siglent": ("Second,Volt\n" + rows("{t:.11f},{v:.5f},"), ["CH1"]),
    "siglent with settings": (
        "Record Length,Analog:60\nSample Rate,400000000.0\nVertical Scale,CH1: 0.05\nHorizontal Scale, 0.00001\n"
        "Second,Volt\n" + rows("{t:.11f},{v:.5f}"),
        ["CH1"],
    ),
    "siglent, two channels": (
        "Record Length,Analog:60\nSample Interval,CH1:0.0000000025,CH3:0.0000000025\nVertical Units,CH1:V,CH3:V\n"
        "Source,CH1,CH3\nSecond,Value,Value\n" + PAIR,
        ["CH1", "CH3"],
    ),
    "siglent, settings beside": (
        beside(
            ["Record Length,60,", "Sample Interval,2.5e-9,", "Vertical Unit,CH1:V,"],
            "Source,CH1,CH2\nSecond,Volt,Volt\n" + PAIR,
        ),
        ["CH1", "CH2"],
    ),
    "tektronix, settings beside": (
        beside(['"Record Length",60,"Points"', '"Sample Interval",2.5e-9,s', "Source,CH4,"], rows("{t:.6e},{v:.4f}")),
        ["CH4"],
    ),
    "tektronix, a time column each": (
        "Model,MSO54,,Model,MSO54\nSample Interval,2.5e-9,,Sample Interval,2.5e-9\nRecord Length,60,,Record Length,60\n"
        "\nTIME,CH1,,TIME,CH5\n" + rows("{t:.6e},{v:.4f},,{t:.6e},{w:.4f}"),
        ["CH1", "CH5"],
    ),
    "keysight, empty ends": ("x-axis,1,4\nsecond,Volt,Volt\n-52.5E-09,,\n" + PAIR + "+100.0E-09,,\n", ["1", "4"]),
    "infiniium, no times": (
        "Points:  60\nXInc:  2.5E-09\nXOrg:  -5E-08\nTime:  12:45:40\nData: \n" + rows("{v:.4e}"),
        ["CH1"],
    ),
    "rigol, numbered": ("X,CH2,Start,Increment,\nSequence,Volt,-5e-8,2.5e-9,\n" + rows("{n},{v:.3e},"), ["CH2"]),
    "rigol dho": ("Time(s),CH1V,CH2V\n" + PAIR, ["CH1", "CH2"]),
    "rigol dho, no times": ("CH3V,t0 =-5.000000e-08, tInc = 2.500000e-09,\n" + rows("{v:.4e},,"), ["CH3"]),
    "infiniium, time tags": (
        ",Channel 2,Channel 4\nPoints:,60,60\nXInc:,2.5E-09,2.5E-09\nTime:,14:23:42,14:23:42\n"
        "Time Tags (Channel 2),Channel 2,Channel 4\n" + PAIR,
        ["Channel 2", "Channel 4"],
    ),
    "infiniium, y values": (
        "File Format, WaveformYValues\nPoints, 60\nSource Name, Channel 3\nXOrg, -5E-08\nXInc, 2.5E-09\nData,\nfloat\n"
        + rows("{v:.4f}"),
        ["Channel 3"],
    ),
    "siglent, named in passing": (
        "Record Length,Analog:60\nVertical Scale,CH2: 0.05,CH4: 1.00\nSecond,Volt,Volt\n" + PAIR,
        ["CH2", "CH4"],
    ),
    "rigol, not numbered": ("CH2,Start,Increment,\nVolt,-5e-8,2.5e-9,\n" + rows("{v:.3e},"), ["CH2"]),
    "a number for each channel above it": (
        "TraceName,CH2,CH3\nBlockSize,60,60\nVUnit,V,V\nHResolution,2.5E-09,2.5E-09\nHOffset,-5e-8,-5e-8\n"
        + rows(",{v:.4e},{w:.4e}"),
        ["CH2", "CH3"],
    ),
    "picoscope in dutch": ("Tijd,Kanaal B\n(us),(mV)\n\n" + rows("{t:.8f},{mv:.3f}", 1e-6), ["Kanaal B"]),
    "units after a space": ("Time us,CH1 mV\n" + rows("{t:g},{mv:g}", 1e-6), ["CH1"]),
    "unit joined to the name": ("TimeNs,U\n" + rows("{t:g},{v:g}", 1e-9), ["U"]),
    "row numbers of any name": ("nr,t,x,y\n" + rows("{n},{t:g},{v:g},{w:g}"), ["x", "y"]),
    "rohde & schwarz": ("in s,C1 in V,C2 in V\n" + PAIR, ["C1", "C2"]),
    "hantek": ("#timebase=1000(ps)\n,#voltbase=100000(uV)\n#size=60\n" + rows("{t:.5E},{mv:.3f}"), ["CH1"]),
    "labview": (LABVIEW.format(x="", b="") + rows("\t{v:.6f}\t{w:.6f}"), ["A", "B"]),
    "lecroy": (
        "LECROYWR,1,Waveform\nSegments,1,SegmentSize,60\nSegment,TrigTime,TimeSinceSegment1\n"
        "#1,23-Dec-2021 15:57:23,0\nTime,Ampl\n" + rows("{t:g},{v:g}"),
        ["Ampl"],
    ),
}


def assert_is_the_record(trace, count=60):
    np.testing.assert_allclose(trace.volts, VOLTS[:count], atol=1e-12)
    assert trace.sample_interval_s == pytest.approx(2.5e-9, rel=1e-9, abs=0)
    assert trace.start_s == pytest.approx(-5e-8, rel=1e-9, abs=0)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_its_channels(save, layout):
    text, names = LAYOUTS[layout]
    traces = read_traces(save(text))
    assert [trace.channel for trace in traces] == names
    assert_is_the_record(traces[0])
    assert traces[0].warnings == ()
    for second in traces[1:]:
        np.testing.assert_allclose(second.volts, OTHER)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_reads_the_same_however_it_is_saved(save, layout):
    text, _ = LAYOUTS[layout]
    savings = SAVINGS | {"gzip": lambda text: gzip.compress(text.encode())}
    if '"' not in text and ";" not in text and "decimal" not in layout:
        savings["semicolons"] = lambda text: commas(text.replace(",", ";")).encode()
    for name, saving in savings.items():
        try:
            data = saving(text)
        except UnicodeEncodeError:  # A legacy code page has no typographic minus.
            continue
        trace = read_trace(save(data))
        assert trace.volts == pytest.approx(VOLTS), name
        assert_is_the_record(trace)


IN_US_AND_MV = rows("{t:.4f},{mv:.1f}", 1e-6)


@pytest.mark.parametrize("headings", ["Time (us),Signal (mV)", "Time,Signal\nus,mV", "Tijd [us],Signal [mV]"])
@pytest.mark.parametrize(
    "below", ["-,-", "[],[]", "=======", "-,-\n-,-", "float,float", "Data:", "# go", ",probe", "scope,probe\nnew,new"]
)
def test_a_rule_or_a_remark_below_the_headings_does_not_hide_their_units(save, headings, below):
    trace = read_trace(save(f"{headings}\n{below}\n{IN_US_AND_MV}"))
    assert_is_the_record(trace)
    assert trace.channel == "Signal"


def test_a_second_row_of_names_keeps_the_units_of_the_first(save):
    trace = read_trace(save("Time (us),Signal (mV)\nx,y\n" + IN_US_AND_MV))
    assert_is_the_record(trace)
    assert trace.channel == "y"


def test_a_sparse_column_keeps_its_name_above_remarks(save):
    table = "".join(f"{n},{n % 7 if n < 50 else ''},{n % 2}\n" for n in range(1200))
    traces = read_traces(save("Time (us),A,B\n-,-,-\nData:\n" + table))
    assert [trace.channel for trace in traces] == ["A", "B"]


@pytest.mark.parametrize("setting", ["Timebase (ms),auto", "Time (ms),20", "Timebase (ms),Range (V)\nauto,auto"])
def test_the_unit_of_a_setting_is_not_taken_for_that_of_the_times(save, setting):
    assert_is_the_record(read_trace(save(f"{setting}\n{PLAIN}")))


def test_a_setting_above_a_rule_is_no_heading(save):
    trace = read_trace(save("Sample Interval (ns),2.5\n------\n" + rows("{v:g}")))
    assert trace.volts == pytest.approx(VOLTS)
    assert trace.sample_rate_hz == pytest.approx(4e8)


@pytest.mark.parametrize("layout", HEADING_LAYOUTS, ids=lambda layout: layout.name)
def test_each_named_layout_is_the_first_to_match_its_own_example(layout):
    above = [line.split(",") for line in layout.example.splitlines()]
    heading_rows = HeadingRows(above, columns=[0, 1])
    assert next(other.name for other in HEADING_LAYOUTS if other.matches(heading_rows)) == layout.name


@pytest.mark.parametrize(
    ("layout", "file_format"),
    [
        ("plain", "CSV"),
        ("lecroy", "LeCroy CSV"),
        ("keysight, empty ends", "Keysight InfiniiVision CSV"),
        ("infiniium, no times", "Keysight Infiniium CSV"),
        ("rigol, numbered", "Rigol CSV"),
        ("rohde & schwarz", "Rohde & Schwarz CSV"),
        ("siglent, settings beside", "Siglent CSV"),
        ("tektronix, a time column each", "Tektronix CSV"),
        ("tektronix, settings beside", "Tektronix CSV"),
        ("picoscope", "PicoScope CSV"),
    ],
)
def test_the_maker_is_told_from_the_header(save, layout, file_format):
    assert read_scope_file(save(LAYOUTS[layout][0])).format == file_format


@pytest.mark.parametrize("saving", ["utf-8", "utf-16", "crlf", "cr", "empty rows"])
def test_line_numbers_hold_across_chunks(save, saving, monkeypatch):
    monkeypatch.setattr(csv_rows, "CHUNK_BYTES", 257)
    assert_is_the_record(read_trace(save(SAVINGS[saving](PLAIN))))
    with pytest.raises(InputError, match=f"line {151 if saving == 'empty rows' else 51}: 'oops'"):
        read_trace(save(SAVINGS[saving](with_line(51, "7.25e-8,oops"))))


def with_line(number, text):
    """Return the plain table with one line replaced by `text`, or removed if that is None."""
    lines = PLAIN.splitlines()
    lines[number - 1 : number] = [] if text is None else [text]
    return "\n".join(lines) + "\n"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (with_line(31, None), "line 31: there is a gap"),
        (with_line(31, "2.30e-8,0.1"), "line 31: the time steps are uneven"),
        (with_line(31, "2.0e-8,0.1"), "line 31: the time stands still"),
        (with_line(31, "2.25e-8,"), "line 31: a time or a value is missing"),
        (with_line(31, "2.25e-8,NaN"), "line 31: 'NaN' is not a number"),
        (with_line(31, "#REF!,0.1"), "line 31: '#REF!'"),
        (with_line(31, "2.25e-8,0,1"), "line 31: .* 3 cells"),
        (with_line(31, '2.25e-8,"1,250"'), "line 31: '1,250' is ambiguous"),
        (PLAIN + PLAIN, "line 62: 'time'"),
        ("time,volts\n" + commas(rows("{t:.1f},{v:.3f}", 1e-9)), "both the separator and the decimal mark"),
        (LAYOUTS["rigol, numbered"][0].replace("\n30,", "\n31,"), "line 33: there is a gap"),
        ("Frequency (Hz),dBV\n" + rows("{t:g},{v:g}"), "unit of time"),
        ("in Hz,FFT in dBm\n" + rows("{t:g},{v:g}"), "unit of time"),
        ("Time,CH1\n" + rows("{n},{v:.3f}"), "--sample-rate"),
        ("Resolution,12\nCH1\n" + rows("{v:.3f}"), "--sample-rate"),
        ("Record Length,25\nFastFrame Count,2\n" + PLAIN, "60 rows do not fit the 2 segments of 25"),
        ("0.125," * 1000, "run along a line"),
        ("Time (ticks),volts\n" + rows("{t:g},{v:g}"), "ticks"),
        ("time\n" + rows("{t:g}"), "no column of voltages"),
        (rows("{v:.3f}"), "--sample-rate"),
        (rows("{n},{v:.3f}"), "--sample-rate"),
        ("time,volts\n", "no rows of numbers"),
        ("time,volts\n0,1\n", "fewer than two samples"),
        ("1," * 2**20, "a line of over"),
    ],
    ids=lambda value: value[:12],
)
def test_refusals_name_the_cause_and_the_line(save, text, cause):
    with pytest.raises(InputError, match=f"trace.dat.*{cause}"):
        read_trace(save(text))


def test_a_fault_in_the_first_row_is_not_taken_for_a_title(save):
    trace = read_trace(save(with_line(2, "n/a,0.1")))
    assert trace.volts == pytest.approx(VOLTS[1:])
    assert "Line 2: 'n/a' is not a number" in trace.warnings[0]


@pytest.mark.parametrize("template", ["{t:.6e},{v:.4e}", "{t:.6e},{v:.3f}", "{t:g},{v:g}", "{t:g},{v:.3e},"])
def test_a_cut_off_last_row_is_never_misread_in_silence(save, template):
    text = "time,volts\n" + rows(template)
    for cut in range(2, len(text.splitlines()[-1])):
        trace = read_trace(save(text[:-cut]))
        assert re.search("line 61.*cut off", trace.warnings[0])
        assert trace.volts[:59] == pytest.approx(VOLTS[:59])
        if "{v:g}" not in template:  # Only numbers of a fixed width show for certain that they are cut.
            assert trace.volts.size == 59


def test_padding_after_the_last_row_is_ignored(save):
    for padding in ("\0" * 300, "\x1a", ",\n,\n"):
        trace = read_trace(save(PLAIN + padding))
        assert_is_the_record(trace)
        assert trace.warnings == ()


def test_a_file_cut_at_a_line_end_is_told_by_its_header(save):
    text = LAYOUTS["lecroy"][0]
    trace = read_trace(save("".join(text.splitlines(keepends=True)[:-10])))
    assert_is_the_record(trace, 50)
    assert "announces 60 samples, but the file holds 50" in trace.warnings[0]


@pytest.mark.parametrize("text", [rows("{v:.3f}"), commas(rows("{v:.3f}")), rows("{n},{v:.3f}"), "U\n" + rows("{v:g}")])
def test_a_given_sample_rate_stands_in_for_times(save, text):
    (trace,) = read_traces(save(text), sample_rate_hz="400 MSa/s")
    assert trace.volts == pytest.approx(VOLTS)
    assert trace.sample_rate_hz == pytest.approx(4e8)
    assert trace.warnings == ()


def test_a_given_sample_rate_that_overrules_the_file_says_so(save):
    assert "400 MSa/s" in read_trace(save(PLAIN), sample_rate_hz=1e9).warnings[0]
    assert "line 31: there is a gap" in read_trace(save(with_line(31, None)), sample_rate_hz=4e8).warnings[0]


def test_rohde_schwarz_settings_come_from_the_file_beside(save):
    save("RecordLength:60:\nResolution:2.5e-009:\nXStart:-5e-008:\n", "run.csv")
    assert_is_the_record(read_trace(save(rows("{v:g};{w:g}"), "run.Wfm.csv")))


def test_a_rohde_schwarz_header_says_what_the_bare_values_are(save):
    header = "Resolution:1e-010:\nRecordLength:56:\nSignalResolution:2.5e-009:\nXStart:-5e-008:\nSource:Ch2Wfm1:\n"
    with pytest.raises(InputError, match=r"Put log\.Wfm\.csv"):
        read_trace(save(header, "log.csv"))
    save(2 * rows("{v:g}"), "log.Wfm.csv")
    first, second = read_traces(
        save(header + "NumberOfAcquisitions:2:\nSignalHardwareRecordLength:60:\n", "log.csv"), 2
    )
    assert_is_the_record(first)
    assert_is_the_record(second)
    assert is_peak_detect(read_trace(save(header + "InterleavedTraceCount:2:\n", "log.csv")))
    assert "not volts" in read_trace(save(header + "SignalFormat:INT8BIT:\n", "log.csv")).warnings[0]


@pytest.mark.parametrize(
    "setting",
    [
        "Sample Rate,400,MS/s",
        "Sample Rate (MSa/s),400",
        "Sample Interval,2.5,ns",
        "Time interval :,0.0025uS",
        "# fs = 4e8",
    ],
)
def test_a_stated_rate_keeps_its_unit(save, setting):
    for table in ("CH1\n" + rows("{v:g}"), "X,CH1\n" + rows("{n},{v:g}")):
        (trace,) = read_traces(save(f"Resolution,12\n{setting}\n{table}"))
        assert trace.volts == pytest.approx(VOLTS)
        assert trace.sample_rate_hz == pytest.approx(4e8)
        assert trace.warnings == ()


def test_with_no_times_a_lost_value_is_reported(save):
    lines = ("Sample Rate,4e8\nCH1,CH2\n" + rows("{v:g},{w:g}")).splitlines()
    for lost in ("", ",0.5"):
        text = "\n".join([*lines[:30], lost, *lines[31:], ""])
        assert "Line 31 holds no value" in read_trace(save(text)).warnings[0]
    assert read_trace(save("\r\r\n".join([*lines, ""]))).warnings == ()


@pytest.mark.parametrize(
    "header",
    ["Model,MSO58\nRecord Length,30\nFastFrame Count,2\nTIME,CH1\n", "points per segment,30\nx-axis,1\nsecond,Volt\n"],
    ids=["fastframe", "infiniivision"],
)
@pytest.mark.parametrize("second_start_s", [0, 75e-9, 1e-3])
def test_segments_are_separate_whatever_their_times(save, header, second_start_s):
    times = np.r_[np.arange(30) * 2.5e-9, np.arange(30) * 2.5e-9 + second_start_s]
    traces = read_traces(save(header + "".join(f"{t:.9e},{v:g}\n" for t, v in zip(times, VOLTS, strict=True))))
    np.testing.assert_allclose([trace.volts for trace in traces], VOLTS.reshape(2, 30))
    assert [trace.sample_rate_hz for trace in traces] == pytest.approx([4e8, 4e8])
    assert [trace.warnings for trace in traces] == [(), ()]


def test_tektronix_records_side_by_side_keep_their_own_settings(save):
    header = "Sample Interval,2.5e-9,,Sample Interval,5e-9\nRecord Length,60,,Record Length,50\nTIME,CH1,,TIME,REF1\n"
    right = [f"{n * 5e-9:g},{OTHER[n]:g}" for n in range(50)] + [","] * 10
    first, second = read_traces(save(header + beside(rows("{t:g},{v:g},").split(), "\n".join(right))))
    assert_is_the_record(first)
    assert second.volts == pytest.approx(OTHER[:50])
    assert second.sample_interval_s == 5e-9
    assert second.warnings == ()


def test_an_averaged_record_says_that_it_flatters_the_ber(save):
    assert "BER is too low" in read_trace(save("Acquisition Mode,AVERAGE\n" + PLAIN)).warnings[0]


def test_lecroy_segments_are_separate(save):
    table = rows("{t:g},{v:g}")
    path = save(LAYOUTS["lecroy"][0].replace("Segments,1", "Segments,3") + 2 * table)
    segments = read_traces(path)
    for trace in segments:
        assert_is_the_record(trace)
    assert len(segments) == 3
    assert "3 separately triggered segments" in read_trace(path).warnings[0]


def test_peak_detect_columns_are_named(save):
    assert list(map(is_peak_detect, read_traces(save("TIME,CH1,CH1 Peak Detect\n" + PAIR)))) == [False, True]
    assert is_peak_detect(read_trace(save("Point Format,ENV\n" + PLAIN)))


@pytest.mark.parametrize("mark", ["inf", "\u221e", "9.9E+37"])
def test_off_screen_samples_are_clipped(save, mark):
    trace = read_trace(save(with_line(31, f"2.25e-8,{mark}")))
    highest_v = np.delete(VOLTS, 29).max().round(4)
    assert trace.volts[29] == highest_v
    assert trace.clip_codes[1] == highest_v
    assert "line 31" in trace.warnings[0]


def test_a_channel_is_chosen_by_name_or_number(save):
    path = save("TIME,CH2,CH4\n" + PAIR)
    assert {read_trace(path, channel).channel for channel in (4, "4", "ch4", "C4", "Channel 4")} == {"CH4"}
    with pytest.raises(InputError, match=r"no channel '1'\. Choose from: CH2, CH4"):
        read_trace(path, 1)
    path = save(LAYOUTS["picoscope"][0])
    assert {read_trace(path, channel).channel for channel in (2, "b", "channel b")} == {"Channel B"}


@given(
    st.lists(st.floats(-1e30, 1e30), min_size=3, max_size=12),
    st.sampled_from(["{!r}", "{:.6e}", "{:+.3E}", "{:.18e}", "{:.5f}", "{:g}"]),
    st.sampled_from([",", ";", "\t", " ", " , "]),
)
@settings(max_examples=100)
def test_numbers_agree_with_pythons_parser(save, values, style, separator):
    cells = [style.format(value) for value in values]
    text = f"time{separator}volts\n" + "".join(f"{n}e-6{separator}{cell}\n" for n, cell in enumerate(cells))
    np.testing.assert_allclose(read_trace(save(text)).codes, [float(cell) for cell in cells], rtol=5e-16)


@given(st.sampled_from(list(LAYOUTS)), st.integers(0, 1500), st.integers(0, 40), st.text('0.,;e-"\n #x\0', max_size=4))
@settings(max_examples=150)
def test_a_damaged_table_is_read_or_refused_with_a_reason(save, layout, at, removed, inserted):
    text = LAYOUTS[layout][0]
    try:
        trace = read_trace(save(text[:at] + inserted + text[at + removed :]))
    except InputError:  # A fault of the reader would be a BenchError, and fail the test.
        return
    assert np.isfinite(trace.volts).all()


def test_a_short_files_header_is_not_taken_for_samples(save):
    table = rows("{t:.6E}\t{v:.6f}\t{t:.6E}\t{w:.6f}").splitlines(keepends=True)
    first, second = read_traces(save(LABVIEW.format(x="\t", b="X_Value\t") + "".join(table[:3])))
    assert_is_the_record(first, 3)
    assert first.channel == "A"
    assert second.channel == "B"
    header = "Sample Interval,2.5e-9,,Sample Interval,2.5e-9\nZero Index,20,,Zero Index,20\nTIME,D1,D0,,TIME,M1\n"
    traces = read_traces(save(header + rows("{t:g},1,0,,{t:g},{v:g}")))
    assert [trace.channel for trace in traces] == ["D1", "D0", "M1"]


@pytest.mark.parametrize("filled", [range(1100, 1200), range(100), range(1050, 1100)], ids=["late", "early", "middle"])
def test_a_channel_that_fills_only_some_rows_is_read_and_stays_the_first(save, filled):
    path = save("t,CH1,CH2\n" + "".join(f"{n}e-6,{n % 7 if n in filled else ''},{n % 2}\n" for n in range(1200)))
    for trace in (read_trace(path), read_trace(path, 1), read_traces(path)[0]):
        assert trace.channel == "CH1"
        assert trace.volts.tolist() == [n % 7 for n in filled]
        assert trace.start_s == pytest.approx(filled[0] * 1e-6)
    assert read_trace(path, 2).volts.size == 1200


@pytest.mark.parametrize(
    ("template", "first_row", "cause"),
    [
        ("{t:g},{v:g} V,{w:g}", "", "CH1 .'.* V' is not a plain number"),
        ("{t:g},NaN,{w:g}", "", "CH1 .'NaN'"),
        ("{t:g},,{w:g}", "-5.25e-8,0.3,1\n", "CH1 .it holds fewer than two samples"),
    ],
)
def test_a_column_that_cannot_be_read_is_named(save, template, first_row, cause):
    path = save("Time (s),CH1,CH2\n" + first_row + rows(template))
    (trace,) = read_traces(path)
    assert trace.channel == "CH2"
    assert read_trace(path).channel == "CH2"
    assert re.search(cause, trace.warnings[-1])
    with pytest.raises(InputError, match="CH1"):
        read_trace(path, "CH1")


@pytest.mark.parametrize("header", ["60\n2.5e-009\n19\n1.0\n", "60\n2.5e-9\n20\n0\n-5e-8\n", "-5e-08\n60\n4e8\n"])
@pytest.mark.parametrize("rate_hz", [None, 4e8])
def test_a_header_of_bare_numbers_gives_settings_and_never_samples(save, header, rate_hz):
    assert_is_the_record(read_trace(save(header + rows("{v:g}")), sample_rate_hz=rate_hz))
    with pytest.raises(InputError, match="look like a header"):
        read_trace(save(header + rows("{v:g}") + "0.1\n" * 9), sample_rate_hz=rate_hz)
