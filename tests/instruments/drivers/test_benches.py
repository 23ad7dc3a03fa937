"""Identity replies pick the right profile and limits. The pairs are those of published optical benches."""

import pytest

from instruments.drivers.registry import find_driver
from instruments.profiles import Catalogue
from tests.instruments.drivers.scripted import NO_ERROR, hello, scripted

CATALOGUE = Catalogue({})
KEYSIGHT = "KEYSIGHT TECHNOLOGIES,{},MY0,06.71.00202"
AGILENT = "Agilent Technologies,{},MY0,4.00"
TEK = "TEKTRONIX,{},C0,CF:91.1CT FV:10.8.3"
LECROY = "*IDN LECROY,{},LCRY0000N00000,8.5.1"
M8195A, M8196A, M8194A = (
    (KEYSIGHT.format(model), f"keysight-{model.lower()}") for model in ("M8195A", "M8196A", "M8194A")
)
AFG = TEK.format("AFG31102"), "tektronix-afg31000"
BENCHES = [
    (M8195A, TEK.format("DSA72504D"), "tektronix-dpo70000"),
    (M8195A, LECROY.format("WM813ZI-B"), "lecroy-xstream"),
    (M8195A, KEYSIGHT.format("DSAX92504A"), "keysight-infiniium"),
    (M8195A, AGILENT.format("DSOX93204A"), "keysight-infiniium"),
    (M8195A, KEYSIGHT.format("DSAV334A"), "keysight-infiniium"),
    (M8196A, KEYSIGHT.format("DSAZ594A"), "keysight-infiniium"),
    (M8196A, AGILENT.format("DSA-X 96204Q"), "keysight-infiniium"),
    (M8194A, KEYSIGHT.format("UXR0594AP"), "keysight-infiniium"),
    (M8194A, KEYSIGHT.format("DSOZ594A"), "keysight-infiniium"),
    ((TEK.format("AWG70002A"), "tektronix-awg70000"), TEK.format("MSO64B"), "tektronix-mso456"),
    ((TEK.format("AWG70002B"), "tektronix-awg70000"), LECROY.format("SDA820ZI-B"), "lecroy-xstream"),
    (AFG, TEK.format("MDO32"), "tektronix-dpo3000"),
    (AFG, LECROY.format("WS432"), "lecroy-xstream"),
    ((AGILENT.format("33522B"), "keysight-33500b"), TEK.format("MDO3014"), "tektronix-dpo3000"),
    ((AGILENT.format("33622A"), "keysight-33600a"), AGILENT.format("MSO-X 6004A"), "keysight-infiniivision"),
    # One of the benches with an M8196A has this pair too.
    ((AGILENT.format("M8190A"), "keysight-m8190a"), KEYSIGHT.format("MSOS404A"), "keysight-infiniium"),
]
OPENINGS = {
    "keysight-infiniium": "SYST:ERR? -> 0\n:SYST:HEAD = 0",
    "keysight-infiniivision": NO_ERROR,
    "lecroy-xstream": "CMR? -> CMR 0\nEXR? -> EXR 0\nCHDR = OFF",
}


@pytest.mark.parametrize(("generator", "identity", "name"), BENCHES)
def test_a_published_bench_is_recognised(generator, identity, name):
    maker, model, _, firmware = generator[0].split(",")
    assert CATALOGUE.choose("generator", maker, model, firmware, "here").name == generator[1]
    with scripted("scope", hello(identity), OPENINGS.get(name, "*ESR? -> 0\nHEAD = 0")) as scope:
        assert scope.identity.profile == name
        assert scope.identity.model == identity.split(",")[1]


@pytest.mark.parametrize(
    ("maker", "model", "channels", "bandwidth_hz", "rate_hz", "max_input_v"),
    [
        ("Keysight", "DSO9054H", 4, 500e6, 20e9, 5),
        ("Keysight", "DSO91304A", 4, 13e9, 40e9, 1),
        ("Keysight", "DSA-X 92504A", 4, 25e9, 80e9, 1),
        ("Keysight", "DSOS204A", 4, 2e9, 20e9, 5),
        ("Keysight", "DSAV334A", 4, 33e9, 80e9, 1),
        ("Keysight", "MXR608A", 8, 6e9, 16e9, 5),
        ("Keysight", "UXR0334A", 4, 33e9, 128e9, 1),
        ("Keysight", "UXR0702AP", 2, 70e9, 256e9, 1),
        ("Keysight", "UXR1004A", 4, 100e9, 256e9, 1),
        ("Keysight", "MSO-X 6002A", 2, 1e9, 20e9, 5),
        ("Tektronix", "MSO5204", 4, 2e9, 5e9, 5),
        ("Tektronix", "DPO7104C", 4, 1e9, 10e9, 5),
        ("Tektronix", "DPO70404C", 4, 4e9, 25e9, 1),
        ("Tektronix", "DPO73304DX", 4, 33e9, 100e9, 1),
        ("Tektronix", "MDO32", 2, 100e6, 2.5e9, 5),
        ("Tektronix", "MDO3034", 4, 350e6, 2.5e9, 5),
        ("Tektronix", "DPO3034", 4, 300e6, 2.5e9, 5),
        ("LeCroy", "WS432", 2, 350e6, 1e9, 5),
        ("LeCroy", "WS3054", 4, 500e6, 2e9, 5),
        ("LeCroy", "HDO4054", 4, 500e6, 2.5e9, 5),
        ("LeCroy", "HDO8108A", 8, 1e9, 2.5e9, 5),
        ("LeCroy", "WR64XI-A", 4, 600e6, 5e9, 5),
        ("LeCroy", "WP254HD", 4, 2.5e9, 20e9, 5),
        ("LeCroy", "WP760ZI", 4, 6e9, 20e9, 5),
        ("LeCroy", "WM820ZI-B", 4, 20e9, 80e9, 1),
        ("LeCroy", "SDA813ZI-A", 4, 13e9, 40e9, 1),
        ("Rigol", "MSO5204", 4, 200e6, 4e9, None),
        ("Rigol", "DHO814", 4, 100e6, 1.25e9, None),
        ("Rigol", "DHO914", 4, 125e6, 1.25e9, None),
        ("Rigol", "DHO924S", 4, 250e6, 1.25e9, None),
    ],
)
def test_the_model_gives_the_limits(maker, model, channels, bandwidth_hz, rate_hz, max_input_v):
    profile = CATALOGUE.choose("scope", maker, model, "9", "here")
    table = profile.table("scope", model)
    table_type = find_driver(profile, "scope", model).table_type
    limits = table_type(**{key: value for key, value in table.items() if key != "driver"}).limits(model)
    assert limits.channels == channels
    assert limits.max_sample_rate_hz == rate_hz
    assert limits.max_input_v == max_input_v
    assert limits.bandwidth_hz == pytest.approx(bandwidth_hz)
    assert limits.only_50_ohm == (max_input_v == 1)
    assert not model.startswith("DHO") or limits.max_samples == (50e6 if model.startswith("DHO9") else 25e6)
