"""Measured responses: the files that hold them, and what they do to a tone."""

import numpy as np
import pytest

from ocdma_bench.errors import InputError
from ocdma_bench.simulation.response_table import read_response
from tests.simulation.optics import db, hints_of, lit, tone_gain

HZ = np.linspace(0, 400e6, 201)
ONE_POLE = 1 / (1 + 1j * HZ / 20e6)
S21 = -0.02 * ONE_POLE * np.exp(-2j * np.pi * HZ * 60e-9)
"""As an analyser sees it: weak, inverted and behind 12 m of cable."""
DB = db(S21)
DEG = np.degrees(np.angle(S21))
ZERO = 0 * HZ


def rows(*columns, between=" ", point="."):
    return "".join(between.join(f"{x:.9g}".replace(".", point) for x in row) + "\n" for row in np.transpose(columns))


def two_port(hz, first, second, at=1):
    pairs = [ZERO, ZERO] * 4
    pairs[2 * at : 2 * at + 2] = first, second
    return rows(hz, *pairs)


FILES = {
    "plain.csv": rows(HZ, DB, DEG, between=","),
    "german.csv": "Frequenz (MHz);Betrag (dB);Phase (°)\n" + rows(HZ / 1e6, DB, DEG, between=";", point=","),
    "falling.txt": "# freq_GHz gain_linear phase_rad\n" + rows(*np.fliplr([HZ / 1e9, abs(S21), np.angle(S21)])),
    "parts.csv": "f [kHz]\treal\timag\n" + rows(HZ / 1e3, S21.real, S21.imag, between="\t"),
    "numpy.txt": "#" + " " * 60 + "measured today\n# MHz dB deg\n" + rows(HZ / 1e6, DB, DEG),
    "joined.csv": "FreqMHz,Phase,GaindB\n" + rows(HZ / 1e6, DEG, DB, between=","),
    "reversed.csv": "Phase,Gain (dB),Frequency\n" + rows(DEG, DB, HZ, between=","),
    "bode.csv": "#, Frequency (Hz), Amplitude (Vpp), Gain (dB), Phase (°)\n"
    + rows(np.arange(201), HZ, ZERO + 0.2, DB, DEG, between=", "),
    "analyser.csv": "!CSV A.01.01\n!Date: Monday\n\nBEGIN CH1_DATA\nFreq(Hz),S11(DB),S11(DEG),S21(DB),S21(DEG)\n"
    + rows(HZ, ZERO, ZERO, DB, DEG, between=",")
    + "END\n",
    "decibels.csv": "freq,S21 (mag),S21 (deg)\n" + rows(HZ, DB, DEG, between=","),
    "sweep.csv": "Format,Linear sweep\nfreq,gain,phase\n" + rows(HZ, DB, DEG, between=","),
    "transfer.csv": "Data format: real, 32\nfreq,S21,S21 phase\n" + rows(HZ, DB, DEG, between=","),
    "both.csv": "Measurement: S11 and S21\nfreq,gain (dB),phase\n" + rows(HZ, DB, DEG, between=","),
    "wordy.csv": "freq,S21 return path (dB),S21 phase without delay (deg)\n" + rows(HZ, DB, DEG, between=","),
    "db.s2p": "! made by hand\n# Hz S dB R 50\n" + two_port(HZ, DB, DEG) + "1e6 2.5 0.3 40 0.2\n",
    "defaults.S2P": two_port(HZ / 1e9, abs(S21), DEG),
    "renamed.txt": "#MHZ S RI R 50.0 ! options\r\n" + two_port(HZ / 1e6, S21.real, S21.imag),
    "version2.ts": "[Version] 2.0\n# Hz S DB R 50\n[Number of Ports] 2\n[Two-Port Data Order] 12_21\n"
    f"[Reference]\n50 50\n[Network Data]\n{two_port(HZ, DB, DEG, at=2)}[End]\n",
}


def saved(folder, name, text):
    (folder / name).write_text(text, encoding="utf-16" if "german" in name else "utf-8")
    return str(folder / name)


@pytest.mark.parametrize("name", FILES)
def test_every_way_of_saving_a_response_gives_the_same_one(tmp_path, name):
    table = read_response(saved(tmp_path, name, FILES[name]))
    assert table.frequencies_hz == pytest.approx(HZ)
    assert table.gains_db == pytest.approx(db(ONE_POLE), abs=1e-4)
    delay = np.polyfit(HZ, table.phases_rad - np.angle(ONE_POLE), 1)
    assert table.phases_rad == pytest.approx(np.angle(ONE_POLE) + delay[0] * HZ, abs=1e-4)
    assert abs(delay[0]) / (2 * np.pi) < 3e-9


@pytest.mark.parametrize(
    ("heading", "values"),
    [
        ("Hz,Amplitude (mV)", 800 * abs(ONE_POLE)),
        ("Hz,Vpp", 5 * abs(ONE_POLE)),
        ("Hz,RF power (µW)", 40 * abs(ONE_POLE) ** 2),
        ("Hz,Loss (dB)", 3 - db(ONE_POLE)),
        ("# Hz,dB", db(ONE_POLE)),
    ],
    ids=["millivolts", "volts", "watts", "loss", "commented"],
)
def test_a_gain_is_read_in_the_unit_of_its_heading(tmp_path, heading, values):
    table = read_response(saved(tmp_path, "gain.csv", f"{heading}\n{rows(HZ, values, between=',')}"))
    assert table.gains_db == pytest.approx(db(ONE_POLE), abs=1e-4)


def test_a_setting_does_not_turn_ratios_into_decibels(tmp_path):
    text = "Format: Log\nfreq,amplitude\n" + rows(HZ, abs(ONE_POLE), between=",")
    with pytest.raises(InputError, match="could be dB or ratios"):
        read_response(saved(tmp_path, "ratios.csv", text))


def test_a_tone_meets_the_tables_gain_and_phase(tmp_path):
    all_pass = np.exp(-1j * np.sin(2 * np.pi * HZ / 100e6))
    path = saved(tmp_path, "ripple.csv", rows(HZ, db(ONE_POLE), np.degrees(np.angle(all_pass)), between=","))
    gains = np.array([tone_gain(hz, response_file=path) for hz in HZ[[10, 20, 30]]])
    assert db(gains) == pytest.approx(db(ONE_POLE[[10, 20, 30]]), abs=0.02)
    assert np.diff(np.angle(gains), 2) == pytest.approx(np.diff(np.angle(all_pass[[10, 20, 30]]), 2), abs=0.01)


@pytest.mark.parametrize("frequency_hz", [40e6, 80e6])
def test_with_no_phase_the_response_is_of_minimum_phase(tmp_path, frequency_hz):
    def shelf(hz):
        return (1 + 1j * hz / 60e6) / (1 + 1j * hz / 20e6)

    hz = np.geomspace(1e4, 1e10, 300)
    path = saved(tmp_path, "shelf.csv", "Hz,dB\n" + rows(hz, db(shelf(hz)), between=","))
    assert tone_gain(frequency_hz, response_file=path) == pytest.approx(shelf(frequency_hz), abs=0.01)


@pytest.mark.parametrize(("frequency_hz", "measured_db"), [(25e6, -0.9), (100e6, -13.7), (200e6, -31.1)])
def test_the_plastic_fibre_is_as_measured(frequency_hz, measured_db):
    quiet = {"shot_noise": False, "rin_db_per_hz": -300, "generator_bits": 24, "extinction_db": 100}
    assert db(tone_gain(frequency_hz, preset="plastic-fibre", **quiet)) == pytest.approx(measured_db, abs=0.1)


def test_an_ac_coupled_measurement_keeps_its_passband_and_the_mean_power():
    table = {"response_hz": (1e3, 1e5, 1e6, 1e8), "response_db": (-70, -33, -30, -30)}
    assert db(tone_gain(5e6, **table)) == pytest.approx(0, abs=0.01)
    assert lit(**table).power_meter.read_power_w() == pytest.approx(1e-3, rel=1e-4)


def test_a_table_in_the_wrong_unit_is_hinted():
    assert set(hints_of(simulation__response_hz=[1, 100], simulation__response_db=[0, -9])) == {"short-response"}
    assert set(hints_of(simulation__response_hz=[0, 1e15], simulation__response_db=[0, -9])) == {"coarse-response"}


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("one.csv", "1e6,-3\n", "two or more frequencies"),
        ("wide.csv", rows(HZ, DB, DEG, DB), "has 4 columns"),
        ("ratios.csv", "1e6,1\n2e6,0.5\n", "dB or ratios"),
        ("sizes.csv", "Hz,amplitude\n1e6,800\n2e6,400\n", "dB or ratios"),
        ("two.csv", "Hz,before (dB),after (dB)\n1e6,0,0\n2e6,-3,-6\n", "not clear which is the gain"),
        ("volts.csv", "Hz,Vin,Vout\n1e6,1,1\n2e6,1,0.5\n", "not clear which is the gain"),
        ("phase.csv", "Hz,phase\n1e6,0\n2e6,-30\n", "not clear which is the gain"),
        ("slip.csv", "1e6,0\n2e6,-3x\n3e6,-6\n4e6,-9\n", "line 2"),
        ("one.s1p", "# Hz S DB\n1 0 0\n", "two ports"),
        ("cut.s2p", FILES["defaults.S2P"][:-12], "nine numbers"),
        ("word.s2p", "# Hz S DB\n1 0 0 n/a 0 0 0 0 0\n", "line 2: 'n/a'"),
        ("empty.s2p", "! nothing\n# Hz S DB\n", "two or more frequencies"),
    ],
)
def test_a_file_that_is_no_response_is_refused_with_its_cause(tmp_path, name, text, cause):
    with pytest.raises(InputError, match=rf"simulation\.response_file: .*{cause}"):
        lit(response_file=saved(tmp_path, name, text))
