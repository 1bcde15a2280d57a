"""Tags that repeat bits, told (``--bits``) and untold, on signals made from the definitions."""

import numpy as np
import pytest

import sim
from bstag.errors import InputError, NoTagFoundError
from receiver.protocols import known_bits, unknown_pattern
from sim.experiment.traffic import score_protocol
from tests.receiver.protocols.bits import tags

HEX = "D2C91E07A5"
BITS, Q5 = tags.from_hex(HEX), "000102030405060708090A0B"


def on_air(code="nrz", chip=12.3, snr_db=16, keying=("level",), repeats=60, bits=BITS, **options):
    chips = tags.line_code(np.tile(bits, repeats), code)
    return tags.on_air(tags.waveform(chips, chip, *keying, **options), chip, snr_db)


def told(samples, modulation=None, bits=f"0x{HEX}"):
    return score_protocol(known_bits(bits, modulation, None), tags.source(samples))


def untold(samples):
    return score_protocol(unknown_pattern(), tags.source(samples))


def is_a_turn_of(found, chips):
    """The same loop of two states, from any start and with either called 1."""
    text, levels = tags.text(found), np.asarray(chips) > 0
    return len(found) == len(chips) and any(
        text in 2 * tags.text((levels ^ flip).astype(int)) for flip in (False, True)
    )


@pytest.mark.parametrize(
    ("code", "modulation", "used_bits"),
    [
        ("nrz", "nrz", 1),
        ("manchester", "manchester", 0.5),
        ("manchester", None, 0.5),
        ("rz", "rz", 0.5),
        ("nrzi", "nrzi", 1),
        ("fm0", "fm0", 0.5),
        ("differential-manchester", "biphase", 0.5),
        ("miller", "miller", 0.5),
    ],
)
def test_line_codes(code, modulation, used_bits):
    result = told(on_air(code, drift=0.002), modulation)
    assert (result.bit_error_rate, result.used_bits) == (0, used_bits)
    assert result.symbol_rate_hz == pytest.approx(tags.RATE_HZ / 12.3, rel=1e-3)
    assert result.snr_db == pytest.approx(15.7, abs=0.7) and result.rate_bits > 0.99


@pytest.mark.parametrize(
    ("keying", "modulation"),
    [
        (("fsk", (6, 9)), "fsk"),
        (("iq", (-3, 4.4)), "fsk"),
        (("psk", (4,)), "psk"),
        (("ook", (5,)), "ook"),
    ],
)
def test_subcarriers_are_found_told_or_not(keying, modulation):
    samples = on_air(chip=64.5, keying=keying, snr_db=20, repeats=30)
    result = told(samples, modulation)
    assert result.bit_error_rate == 0 and result.rate_bits > 0.98
    assert result.used_bps == pytest.approx(tags.RATE_HZ / 64.5, rel=1e-3)
    assert is_a_turn_of(untold(samples).found_pattern, BITS)


@pytest.mark.parametrize("order", [7, 15, 23])
def test_the_error_rate_of_a_prbs_is_that_of_antipodal_signalling(order):
    bits = tags.prbs(order, 30_000, skip=order)
    result = told(on_air(chip=8.2, snr_db=3, bits=bits, repeats=1), "nrz", f"prbs{order}")
    assert 0.0229 * 0.9 < result.bit_error_rate < 0.0229 * 1.35  # Q(√(2·10^0.3))
    assert result.rate_bits == pytest.approx(0.912, abs=0.03)


@pytest.mark.parametrize(
    ("code", "chip", "keying", "modulation"),
    [
        ("manchester", 32, ("level",), "manchester"),
        ("nrz", 64, ("level",), "nrz"),
        ("nrz", 50, ("fsk", (8, 10)), "fsk"),
        ("nrz", 64, ("fsk", (8, 5)), "fsk"),
        ("nrz", 32, ("psk", (4,)), "psk"),
        ("nrzi", 32, ("psk", (8,)), "psk2"),
    ],
)
def test_a_125_khz_tag_behind_a_peak_detector_that_clips(code, chip, keying, modulation):
    chips = tags.line_code(np.tile(BITS, 16), code)
    result = told(tags.proxmark(tags.lf_switch(chips, chip, *keying)), modulation)
    assert result.bit_error_rate == 0 and result.rate_bits > 0.95
    assert result.capacity_kind == "real"


def test_miller_on_a_subcarrier():
    result = told(on_air("miller4"), "miller")
    assert result.bit_error_rate == 0
    assert result.used_bps == pytest.approx(tags.RATE_HZ / 12.3 / 8, rel=1e-3)


def test_a_tag_on_an_fm_station():
    gamma = tags.waveform(tags.line_code(np.tile(BITS, 60), "manchester"), 20.3)
    noise = np.random.default_rng(0).standard_normal(2 * gamma.size).view(complex)
    samples = (18 + gamma) * tags.station(gamma.size) + noise * (20.3 / 2 / 10) ** 0.5
    result = told(samples, "manchester")
    assert result.bit_error_rate < 1e-3 and result.snr_db == pytest.approx(10, abs=0.7)


def test_an_unknown_pattern_is_scored_no_higher_than_a_known_one():
    samples = on_air(snr_db=2, repeats=200)
    known, found = told(samples, "nrz"), untold(samples)
    assert is_a_turn_of(found.found_pattern, BITS)
    assert known.rate_bits - 0.03 < found.rate_bits < known.rate_ci_bits[1]


def test_data_that_do_not_repeat_are_no_pattern():
    with pytest.raises(NoTagFoundError, match="no tag"):
        untold(on_air(bits=np.random.default_rng(0).integers(2, size=3000), repeats=1))


@pytest.mark.parametrize(
    ("bits", "modulation", "cause"),
    [
        ("0x1234ABCD", None, "repeats another pattern"),
        (f"0x{HEX}", "fsk", "Leave out --modulation"),
        ("0x4B9378E0A5", None, "lowest bit first"),
    ],
)
def test_what_was_told_wrongly_is_named(bits, modulation, cause):
    with pytest.raises(NoTagFoundError, match=cause):
        told(on_air(), modulation, bits)


@pytest.mark.parametrize(
    ("bits", "modulation", "cause"),
    [
        ("D2C9", None, "needs 0x"),
        ("0xFF", None, "all alike"),
        ("prbs8", None, "orders"),
        ("10", "qam", "choose from"),
    ],
)
def test_bits_and_modulations_that_make_no_sense(bits, modulation, cause):
    with pytest.raises(InputError, match=cause):
        known_bits(bits, modulation, None)


@pytest.mark.parametrize(
    ("name", "modulation", "bit_samples"),
    [
        ("ask-man-32", "manchester", 32),
        ("ask-man-128", "manchester", 128),
        ("nrz", "nrz", 64),
        ("fsk2-50", "fsk", 50),
        ("psk1-32-4", "psk", 32),
        ("psk1-64-8", "psk", 64),
    ],
)
def test_real_125_khz_tags(shared, name, modulation, bit_samples):
    path = shared / "recordings" / "lf" / f"q5_{name}.txt"
    for said in modulation, None:
        result = sim.analyze(path, bits=f"0x{Q5}", modulation=said, sample_rate_hz=125e3)
        assert result.bit_error_rate == 0 and result.rate_bits > 0.9
        assert result.used_bps == pytest.approx(125e3 / bit_samples, rel=2e-3)
    if bit_samples < 128:  # that file holds less than two periods
        code = "manchester" if modulation == "manchester" else "nrz"
        found = sim.analyze(path, sample_rate_hz=125e3).found_pattern
        assert is_a_turn_of(found, tags.line_code(tags.from_hex(Q5), code))


def test_a_real_fsk_tag(shared):
    path = shared / "recordings" / "fsk_15k.cf32"
    result = sim.analyze(path, bits="1001101", modulation="fsk", sample_rate_hz=15e3)
    assert result.bit_error_rate == 0 and result.used_bps == pytest.approx(1e3, rel=0.02)
    found = sim.analyze(path, sample_rate_hz=15e3).found_pattern
    assert is_a_turn_of(found, [1, 0, 0, 1, 1, 0, 1])
