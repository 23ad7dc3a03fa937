"""Responses as analysers export them: with settings above, words below, and more traces than one."""

import numpy as np
import pytest

from ocdma_bench.errors import InputError
from ocdma_bench.simulation.response_table import ResponseTable, read_response
from tests.text.saving import SAVINGS

HZ = np.array([1e4, 1e5, 1e6, 2e6, 5e6, 1e7, 2e7])
GAIN = 1 / (1 + 1j * HZ / 2e6)
RATIO = np.abs(GAIN)
DB = 20 * np.log10(RATIO)
DEG = np.degrees(np.angle(GAIN))
ZERO = np.zeros(len(HZ))
DROOP_DB = -3 * HZ / HZ[-1]
"""This is another curve, as a reference channel or a reflection might give."""


def table(heading, *columns, between=",", point="."):
    rows = (between.join(f"{value:.7g}".replace(".", point) for value in row) for row in np.transpose(columns))
    return "\n".join([heading, *rows]) + "\n"


def block(channel, heading, *columns):
    return f"BEGIN CH{channel}_DATA\n{table(heading, *columns)}END\n\n"


def siglent(values, trace="A", parameter="S21", form="Log Mag"):
    settings = (
        f"Machine Module SVA1015X\nTrace Name,Trace {trace}\nMeas Type,{parameter}\nStart Frequency,+1.0E+04\n"
        f"Stop Frequency,+2.0E+07\nFormat,{form}\nIFBW,1.0e+04\n\nTrace Data\n"
    )
    return settings + table("Frequency,Formatted Data", HZ, values)


def waveforms(unit, reference, gain):
    channels = f"Channel 1 Magnitude ({unit}),Channel 2 Magnitude ({unit}),Channel 2 Phase (°)"
    return table(f"Frequency (Hz),{channels}", HZ, reference, gain, DEG)


WAVEFORMS = (
    "#Digilent WaveForms Network Analyzer - Bode\n#Start: 10000 Hz\n#Channel: Channel 1\n#Relative: no\n"
    "#Channel: Channel 2\n#Relative: yes\n\n"
)
BODE_100 = "---Measurement Setup---\nDevice Type: Bode100\nNumber of Points: 7\nProbe CH1: 10:1\n------\n"
PNA = "!CSV A.01.01\n!Keysight Technologies,N5247B,0,A.17\n\n"
PARTS = (GAIN.real, GAIN.imag)
TOUCHSTONE = table("# Hz S DB R 50", HZ, ZERO, ZERO, DB, DEG, DB, DEG, ZERO, ZERO, between=" ")

WITH_PHASE = {
    "waveforms-db.csv": WAVEFORMS + waveforms("dB", DROOP_DB, DB),
    "waveforms-ratio.csv": waveforms("X", ZERO + 1, RATIO),
    "waveforms-per-cent.csv": waveforms("%", ZERO + 100, 100 * RATIO),
    "bode100-one-trace.csv": BODE_100
    + table("Frequency (Hz),TR1: Gain (Real),TR1: Gain (Imag),TR1: Gain (dB)", HZ, *PARTS, DB),
    "bode100-two-traces.csv": BODE_100
    + table(
        "Frequency (Hz),TR1: Gain (Real),TR1: Gain (Imag),TR1: Gain (dB),"
        "TR2: Gain (Real),TR2: Gain (Imag),TR2: Gain (Degree)",
        *(HZ, *PARTS, DB, *PARTS, DEG),
    ),
    "bode100-phase-trace.csv": table(
        "Frequency (Hz);Trace 1: Gain: Magnitude (dB);Trace 2: Gain: Phase (°)", HZ, DB, DEG, between=";", point=","
    ),
    "bode100-no-unit.csv": table(
        'Frequency (Hz);"Trace 1: Gain: Real ";"Trace 1: Gain: Imaginary ";"Trace 1: Gain: Magnitude "',
        *(HZ, *PARTS, RATIO),
        between=";",
    ),
    "pna-ratio.csv": PNA + block(1, "Freq(Hz),S11(MAG),S11(DEG),S21(MAG),S21(DEG)", HZ, ZERO + 0.1, ZERO, RATIO, DEG),
    "pna-parts.csv": PNA + block(1, "Freq(Hz),S21(REAL),S21(IMAG),S12(REAL),S12(IMAG)", HZ, *PARTS, ZERO, ZERO),
    "pna-channels.csv": PNA
    + block(1, "Freq(Hz),S11(DB),S11(DEG)", 2 * HZ, DROOP_DB, ZERO)
    + block(2, "Freq(Hz),S21 Log Mag(dB)", HZ, DB)
    + block(3, "Freq(Hz),S21 Phase(°),S21 Delay(s)", HZ, DEG, ZERO),
    "siglent-traces.csv": siglent(DROOP_DB, "A", "S11") + siglent(DB, "B") + siglent(DEG, "C", form="Phase"),
    "side-by-side.csv": table("Frequency (Hz),S21 (dB),Frequency (MHz),S21 (deg)", HZ, DB, HZ / 1e6, DEG),
    "final-nul.s2p": TOUCHSTONE.rstrip() + "\0\n",
}
WITHOUT_PHASE = {
    "siglent-db.csv": siglent(DB),
    "siglent-ratio.csv": siglent(RATIO, form="Lin Mag"),
    "ena.csv": '"# Channel 1"\n"# Trace 1"\n' + table("Frequency, Formatted Data, Formatted Data", HZ, DB, ZERO),
    "units-in-settings.txt": table("x-Unit;MHz\ny-Unit;V\nValues;7", HZ / 1e6, RATIO, between=";"),
    "markers-below.csv": table("Hz,dB", HZ, DB) + "\nMarker 1,2e6,-3\nMarker 2,1e7,-14\nSweep time,0.2\n",
    "group-delay.csv": table("Hz,Gain (dB),Group delay (ns)", HZ, DB, DEG),
    "phase-of-another.csv": table("Hz,Gain (dB),Input (dBm),Input phase", HZ, DB, DROOP_DB, DEG),
    "named-response.csv": table("Frequency (Hz),Frequency response (dB)", HZ, DB),
    "angular.csv": table("Frequency (rad/s),Magnitude (dB)", 2 * np.pi * HZ, DB),
}


def read(folder, name, content):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_response(str(path))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", WITH_PHASE)
def test_an_export_gives_its_gain_and_phase(tmp_path, name):
    response = read(tmp_path, name, WITH_PHASE[name])
    assert response.frequencies_hz == pytest.approx(HZ)
    assert response.gains_db == pytest.approx(DB, abs=1e-3)
    assert response.phases_rad == pytest.approx(ResponseTable.of(HZ, DB, np.angle(GAIN), "").phases_rad, abs=1e-4)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", WITHOUT_PHASE)
def test_an_export_with_no_phase_gives_its_gain_alone(tmp_path, name):
    response = read(tmp_path, name, WITHOUT_PHASE[name])
    assert response.frequencies_hz == pytest.approx(HZ, rel=1e-6)
    assert response.gains_db == pytest.approx(DB, abs=1e-3)
    assert response.phases_rad is None


@pytest.mark.parametrize("name", [name for name in WITH_PHASE | WITHOUT_PHASE if name.endswith(".csv")])
def test_an_export_may_be_saved_again_in_any_way(tmp_path, name):
    for number, (way, saving) in enumerate(SAVINGS.items()):
        response = read(tmp_path, f"{number}-{name}", saving((WITH_PHASE | WITHOUT_PHASE)[name]))
        assert response.gains_db == pytest.approx(DB, abs=1e-3), way


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (siglent(DB, parameter="S11"), "holds S11, not a gain"),
        (siglent(1 + RATIO, form="SWR"), "holds SWR, not a gain"),
        (siglent(DEG, form="Phase"), "not clear which is the gain"),
        (siglent(DB, "A") + siglent(DROOP_DB, "B"), "in 2 tables, and it is not clear which is the gain"),
        (PNA + block(1, "Freq(Hz),S22(DB),S22(DEG)", HZ, DB, DEG), "holds S22, not a gain"),
        (PNA + block(1, "Time(s),S21(DB)", HZ, DB), "no column of frequencies"),
        (table("Hz,Trace 1: Impedance: Magnitude (dB)", HZ, DB), "holds IMPEDANCE, not a gain"),
        (table("Hz,Trace 1: Gain (dB),Memory 1: Gain (dB)", HZ, DB, DROOP_DB), "among 'Trace 1: Gain .dB.', 'Memory"),
        (table("Hz,Trace 1 (dB),Trace 2 (deg),Trace 3 (deg)", HZ, DB, DEG, ZERO), "2 phases for one gain"),
        (table("Frequency, Formatted Data, Formatted Data", HZ, GAIN.imag, GAIN.real), "or real and imaginary parts"),
        (table("Hz,S21 (real)", HZ, GAIN.real), "not clear which is the gain"),
        ("Hz,dB\n1e6,0\n2e6,-3\noverload\n3e6,-6\n", "line 4: 'overload'"),
        ("Hz,dB\n1e6,0\n2e6,-3\nNaN,NaN\n3e6,-6\n", "line 4: 'NaN'"),
    ],
    ids=lambda value: value if "\n" not in value else "",
)
def test_a_file_with_no_gain_or_with_two_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, "export.csv", text)


@pytest.mark.parametrize(
    ("text", "remark"),
    [
        (waveforms("dB", DROOP_DB, DB), "'Channel 2 Magnitude .dB.' is read as the gain.*not divided by 'Channel 1"),
        (table("Hz,before,after", HZ, DB, DROOP_DB), "'after' is read as a phase"),
        (table("Hz,dB", np.tile(HZ, 2), np.append(DB, DROOP_DB)), "several sweeps"),
    ],
    ids=["reference", "third-column", "sweeps"],
)
def test_a_guess_is_said(tmp_path, text, remark):
    with pytest.warns(UserWarning, match=remark):
        response = read(tmp_path, "export.csv", text)
    assert response.gains_db == pytest.approx(DB, abs=1e-3)


def test_a_nul_within_a_touchstone_file_is_damage(tmp_path):
    with pytest.raises(InputError, match=r"line 3: .* is not a number"):
        read(tmp_path, "damaged.s2p", TOUCHSTONE.replace("\n100000 ", "\n100\000000 "))
