"""Both bench modes, with the real drivers and the real firmware, against the virtual bench."""

import numpy as np
import pytest

from bstag.capacity import alphabet
from bstag.circuit import load_tag
from bstag.constellation import alphabet_rate_bits, optimal_probabilities
from bstag.errors import DeviceError, InputError, NoTagFoundError
from firmware_if import Board
from receiver.sources import open_recording
from sim import run
from sim.bench import record
from sim.experiment.capture import score
from sim.results.capture import Experiment
from sim.scenario import load_scenario
from sim.scenario.budget import true_snr_db
from sim.transmission.sending import built_states, prepare
from sim.virtual import VirtualBench
from sim.virtual.chip import Chip
from sim.virtual.context import TX_LO
from sim.virtual.iiod import EIO, Refusal

pytestmark = pytest.mark.usefixtures("libiio", "avr_tools")

MODES = ["pluto-loopback", "pluto-board"]
SMALL_TAG = {"tag.alphabet": "apsk16", "symbols": 3584}
ONE_BURST = {**SMALL_TAG, "symbols": 7168}
AS_MODEL = {"link": "carrier", "symbols": 7168}


def record_on(bench, scenario, folder, progress=None):
    devices = {"uri": bench.uri, "port": bench.port}
    path = record(scenario, prepare(scenario), **devices, path_stem=folder / "c", progress=progress)
    recording = open_recording(path)
    return recording, Experiment.from_metadata(recording.metadata)


def is_silent(bench):
    return bench.radio.chip.number(TX_LO, "powerdown") == 1


@pytest.mark.parametrize("mode", MODES)
def test_a_run_matches_the_same_link_in_simulation(bench, cli, tmp_path, mode):
    symbols = {"pluto-loopback": 57344, "pluto-board": 21504}[mode]  # several bursts
    devices = ["--uri", bench.uri] + ["--port", bench.port] * (mode == "pluto-board")
    outcome = cli("run", mode, *devices, "--symbols", symbols, "--out", "out", "--json")
    assert outcome.code == 0, outcome.err
    result = outcome.json
    simulated = run(load_scenario(mode, {"link": "bistatic", "symbols": symbols}))
    assert (result["source"], result["warnings"]) == ("virtual-bench", [])
    assert result["rate_bits"] == pytest.approx(simulated.rate_bits, abs=0.1)
    assert result["snr_db"] == pytest.approx(simulated.snr_db, abs=0.3)
    assert result["symbols_scored"] == simulated.symbols_scored
    assert result["readback"]["pluto"]["tx_lo_hz"] == pytest.approx(915e6 - 250e3, abs=3)
    assert is_silent(bench)
    with Board(bench.port) as board:
        assert board.status().state == 0

    recording = open_recording(tmp_path / "out" / result["capture_file"])
    again = score(recording, Experiment.from_metadata(recording.metadata))
    assert again.rate_bits == pytest.approx(result["rate_bits"], abs=1e-9)


@pytest.mark.parametrize("mode", MODES)
def test_a_file_arrives_at_the_snr_that_was_asked_for(bench, tmp_path, mode):
    content = np.random.default_rng(0).bytes(3500)
    (tmp_path / "file.bin").write_bytes(content)
    scenario = load_scenario(mode, {"channel.snr_db": 12})
    devices = {"uri": bench.uri, "port": bench.port if mode == "pluto-board" else None}
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "capture.sigmf-meta").write_text("an earlier run")
    result = run(
        scenario, tmp_path / "out", payload=tmp_path / "file.bin", overwrite=True, **devices
    )
    assert result.symbols_scored > 7680  # more than the board holds
    half_a_gain_step_db = 0.125 * (mode == "pluto-board")
    assert result.snr_db == pytest.approx(12 - half_a_gain_step_db, abs=0.4)
    assert result.frame_errors == 0
    assert (tmp_path / result.payload_file).read_bytes() == content


def detector_snr_db(result):
    """In a short run, either the stage for tones or the predictor may take the spur."""
    return result.snr_db + result.estimates.get("prediction_gain_db", 0)


def run_on(real, scenario, out=None):
    with VirtualBench(real) as bench:
        return run(scenario, out, uri=bench.uri, port=bench.port)


def test_the_real_states_and_the_real_symbol_rate_are_recorded(tmp_path):
    settings = {**SMALL_TAG, "tag.symbol_rate_hz": 300e3, "channel.snr_db": 25}
    real = load_scenario("pluto-board", {**settings, "tag.state_error": 0.1})
    scenario = load_scenario("pluto-board", {**settings, "channel.snr_db": 35})
    result = run_on(real, scenario.with_settings({"tag.alphabet": "apsk16@25"}), tmp_path)
    assert result.symbol_rate_hz == 16e6 / 53
    assert any("not the 35 dB asked for" in warning for warning in result.warnings)
    assert not any("pin" in warning for warning in result.warnings)
    assert result.readback["pluto"]["tx_gain_db"] == scenario.bench.tx_gain_db

    def distance(pairs):
        """From the truth, but for the gain and offset that no receiver can know."""
        terms = np.column_stack([np.array(pairs) @ [1, 1j], np.ones(len(pairs))])
        truth = built_states(real, prepare(real).constellation).gamma
        return np.sqrt(np.linalg.lstsq(terms, truth)[1][0] / len(pairs))

    assert distance(result.built_tag.design_gamma) > 0.05
    assert distance(result.built_tag.gamma) < 0.01
    assert open_recording(tmp_path / "capture-training.sigmf-meta").info.total_samples > 0
    simulated = run(real.with_settings({"link": "bistatic"}))
    assert detector_snr_db(result) == pytest.approx(detector_snr_db(simulated), abs=0.8)


def test_a_tag_far_from_its_design_gets_the_best_rate_of_its_own_states(tmp_path):
    switch = {"on_resistance_ohm": 4, "off_capacitance_f": 0.5e-12}
    tag = load_tag("dipole-915").replace(switch=switch)
    real = load_scenario("pluto-board", {"tag.file": str(tag.save(tmp_path / "built.toml"))})
    result = run_on(real, load_scenario("pluto-board", {"symbols": 28672}), tmp_path / "out")
    built, snr_db = result.built_tag, result.snr_db
    informed = run(real.with_settings({"link": "carrier", "symbols": 28672}))
    assert snr_db == pytest.approx(informed.snr_db, abs=0.3)
    assert result.rate_bits == pytest.approx(informed.rate_bits, abs=0.08)
    best_bits = alphabet_rate_bits(optimal_probabilities(tag.constellation(), snr_db), snr_db)
    assert (built.distance > 0.4, result.warnings) == (True, [])
    assert result.rate_bits == pytest.approx(best_bits, abs=0.05)
    assert built.unadapted_rate_bits < built.rate_bits - 0.15
    fitted = {item.name: item.fitted for item in built.parasitics}
    assert fitted["switch, on resistance"] == pytest.approx(4, abs=0.4)
    assert fitted["switch, off capacitance"] == pytest.approx(0.5e-12, rel=0.02)
    report = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "Switch, off capacitance" in report


@pytest.mark.parametrize(
    ("wiring", "said"),
    [
        ([0, 4, 2, 6, 1, 5, 3, 7], "pin 2 drives switch 0, pin 0 drives switch 2"),
        ([7, 6, 5, 4, 3, 2, 1, 0], "switch 0 is inverted"),  # the design's mirror image
    ],
)
def test_wrong_wiring_is_named_and_still_gives_the_true_snr(tmp_path, wiring, said):
    rows = "".join(f"{point.real},{point.imag}\n" for point in alphabet("psk8", 15).gamma[wiring])
    (tmp_path / "wired.csv").write_text("gamma_re,gamma_im\n" + rows)
    scenario = load_scenario("pluto-board", {**ONE_BURST, "tag.alphabet": "psk8"})
    wired = load_scenario("pluto-board", {"tag.alphabet": str(tmp_path / "wired.csv")})
    result = run_on(wired, scenario)
    assert any(said in warning for warning in result.warnings)
    assert not any("swapped" in warning for warning in result.warnings)
    simulated = run(wired.with_settings(AS_MODEL))
    assert detector_snr_db(result) == pytest.approx(detector_snr_db(simulated), abs=0.5)


def test_a_tag_that_shares_nothing_with_the_design_is_still_measured(tmp_path):
    """Its states are uncorrelated with the expected ones, and with their mirror image."""
    rows = "".join(f"{point.real},{point.imag}\n" for point in 1j ** np.arange(8))
    (tmp_path / "other.csv").write_text("gamma_re,gamma_im\n" + rows)
    real = load_scenario("pluto-board", {"tag.alphabet": str(tmp_path / "other.csv")})
    result = run_on(real, load_scenario("pluto-board", {**SMALL_TAG, "tag.alphabet": "psk8"}))
    assert result.rate_bits == pytest.approx(2, abs=0.02)
    assert "Pin 2 does not move Γ" in result.warnings[0]


@pytest.mark.parametrize("source", ["psk", "qam", "ofdm"])
def test_an_ambient_source_is_sent_decoded_and_cancelled(source):
    size = {"symbols": 14336} if source == "psk" else ONE_BURST
    scenario = load_scenario("pluto-ambient", {"ambient.source": source, **size})
    result, simulated = run_on(scenario, scenario), run(scenario.with_settings({"rig": "model"}))
    assert (result.source, result.capacity_kind) == ("virtual-bench", "ergodic")
    assert result.true_snr_db is None
    assert result.symbols_scored == simulated.symbols_scored
    assert result.snr_db == pytest.approx(simulated.snr_db, abs=0.6)
    assert source != "psk" or result.rate_bits > 4.5


@pytest.mark.parametrize(
    "second", [{"radio.antennas": 2}, {"radio.reference_db": 60, "channel.leakage_db": 42}]
)
def test_a_second_channel_adds_its_signal_or_takes_the_phase_noise_away(second):
    scenario = load_scenario("pluto-board", ONE_BURST | second)
    result = run_on(scenario, scenario)
    alone = {"link": "carrier", "radio.antennas": 1, "radio.reference_db": None}
    assert "rx2_gain_db" in result.readback["pluto"]
    assert detector_snr_db(result) > detector_snr_db(run(scenario.with_settings(alone))) + 2
    assert detector_snr_db(result) == pytest.approx(true_snr_db(scenario, 915e6), abs=1.5)


@pytest.mark.parametrize("mode", MODES)
def test_an_overflow_is_reported_and_costs_nothing(tmp_path, mode):
    scenario = load_scenario(mode, ONE_BURST)
    with VirtualBench(scenario) as bench:
        recording, experiment = record_on(
            bench, scenario, tmp_path, lambda done: done < 0.5 and bench.radio.overflow_after(3)
        )
    result = score(recording, experiment)
    simulated = run(scenario.with_settings({"link": "bistatic"}))
    assert any("overflowed once" in warning for warning in result.warnings)
    assert result.symbols_scored == simulated.symbols_scored
    assert detector_snr_db(result) == pytest.approx(detector_snr_db(simulated), abs=0.5)


def test_frequent_overflows_shorten_the_bursts(tmp_path):
    scenario = load_scenario("pluto-loopback", {**SMALL_TAG, "symbols": 49152})
    with VirtualBench(scenario, overflow_every=12) as bench:  # a full burst takes 16 or more
        result = score(*record_on(bench, scenario, tmp_path))
    assert "overflowed" in result.warnings[0]
    assert result.symbols_scored > 0.9 * scenario.symbols
    assert result.snr_db == pytest.approx(20, abs=0.3)


def test_a_frame_that_always_overflows_is_an_error(tmp_path):
    scenario = load_scenario("pluto-loopback", {**SMALL_TAG, "frame.frame_symbols": 32768})
    scenario = scenario.with_settings({"symbols": 32768})
    with VirtualBench(scenario, overflow_every=5) as bench:
        with pytest.raises(DeviceError, match="overflowed in each of 3 tries"):
            record_on(bench, scenario, tmp_path)
        assert is_silent(bench)


def test_a_radio_that_is_lost_in_the_first_burst_leaves_its_samples(tmp_path, monkeypatch):
    scenario = load_scenario("pluto-loopback", {**SMALL_TAG, "symbols": 49152})
    with VirtualBench(scenario) as bench:
        take, buffers = bench.radio.path.take, iter(range(6))

        def take_six_buffers(count):
            if next(buffers, None) is None:
                raise Refusal(EIO)
            return take(count)

        def after_the_set_up(_):
            monkeypatch.setattr(bench.radio.path, "take", take_six_buffers)

        with pytest.raises(DeviceError, match=r"stopped answering.*\. The samples so far are in"):
            record_on(bench, scenario, tmp_path, after_the_set_up)
        assert is_silent(bench)
    recording = open_recording(tmp_path / "c.sigmf-meta")
    result = score(recording, Experiment.from_metadata(recording.metadata))
    assert result.snr_db == pytest.approx(20, abs=0.5)


def test_a_sample_rate_that_reads_back_one_short_costs_nothing(tmp_path, monkeypatch):
    """The driver of a real Pluto rounds down what its PLL makes of a calibrated crystal."""
    write = Chip.write

    def round_down(chip, device, place, name, text):
        write(chip, device, place, name, "1999999" if text == "2000000" else text)

    monkeypatch.setattr(Chip, "write", round_down)
    scenario = load_scenario("pluto-loopback", SMALL_TAG)
    with VirtualBench(scenario) as bench:
        recording, experiment = record_on(bench, scenario, tmp_path)
    assert recording.info.sample_rate_hz == 1999999
    assert score(recording, experiment).snr_db == pytest.approx(20, abs=0.5)


@pytest.mark.parametrize(
    ("mode", "fault", "message"),
    [
        ("pluto-loopback", {"bench.attenuation_db": 200}, "Connect TX"),
        ("pluto-board", {"channel.tag_present": False}, "sees nothing of it"),
    ],
)
def test_a_bench_with_nothing_on_it_says_so(tmp_path, mode, fault, message):
    with VirtualBench(load_scenario(mode, SMALL_TAG | fault)) as bench:
        with pytest.raises(NoTagFoundError, match=message):
            port = bench.port if mode == "pluto-board" else None
            run(load_scenario(mode, SMALL_TAG), tmp_path, uri=bench.uri, port=port)
        assert is_silent(bench)


@pytest.mark.parametrize(
    ("mode", "settings", "message"),
    [
        ("pluto-loopback", {"bench.tx_gain_db": 0, "bench.attenuation_db": 10}, "damaged"),
        ("pluto-loopback", {"radio.tone_offset_hz": 0}, "DC tracking"),
        ("pluto-loopback", {"radio.tone_offset_hz": 750e3}, "past the Pluto's filter"),
        ("pluto-loopback", {"radio.sample_rate_hz": 500e3}, "521 kS/s"),
        ("pluto-loopback", {"radio.frequency_hz": 13.56e6}, "325 MHz"),
        ("pluto-loopback", {"radio.antennas": 2}, "one receiver"),
        ("pluto-loopback", {"link": "ambient", "rig": "pluto-loopback"}, "Run pluto-ambient"),
        ("pluto-board", {"radio.antennas": 2, "radio.reference_db": 40}, "two receivers"),
        ("pluto-ambient", {"radio.tone_offset_hz": 300e3}, "510 kHz or more"),
        ("pluto-ambient", {"radio.sample_rate_hz": 2e6}, "ambient.source_symbols"),
        ("pluto-loopback", {"tag.symbol_rate_hz": 1e3}, "does not fit"),
        ("pluto-loopback", {"bench.rx_gain_db": 80}, "73 dB"),
        ("pluto-board", {"tag.alphabet": "psk512", "tag.probabilities": "uniform"}, "8 switches"),
        ("pluto-board", {"frame.frame_symbols": 8192}, "less than a frame"),
        ("pluto-board", {"tag.symbol_rate_hz": 1e6, "radio.sample_rate_hz": 5e6}, "cannot play"),
    ],
)
def test_what_the_bench_cannot_do_is_refused_before_any_file_or_emission(
    bench, tmp_path, mode, settings, message
):
    bench.radio.chip.emissions.clear()
    with pytest.raises(InputError, match=message):
        record_on(bench, load_scenario(mode, SMALL_TAG | settings), tmp_path)
    assert not list(tmp_path.iterdir())
    assert bench.radio.chip.emissions == []


def test_devices_are_never_guessed(bench, cli):
    assert "--uri" in cli("run", "pluto-loopback").err
    assert "--port" in cli("run", "pluto-board", "--uri", bench.uri).err
