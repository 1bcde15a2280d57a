"""What no Pluto can do, or could be harmed by, is refused before any device is touched."""

from bstag.errors import InputError
from bstag.files.units import format_quantity
from receiver.sources.pluto import facts
from sim.scenario import Scenario
from sim.scenario.bench import check_channels

_LEAST_OFFSET_HZ = 10e3  # well outside the notch of the DC tracking


def check_scenario(scenario: Scenario) -> None:
    """Raise InputError unless a bench can run this scenario."""
    if not scenario.on_bench:
        raise InputError(
            f"{scenario.name} is a simulation. Choose pluto-board, pluto-ambient or pluto-loopback."
        )
    facts.check_safe_level(scenario.bench.tx_gain_db, scenario.bench.attenuation_db)
    check_channels(scenario.radio)
    if scenario.rig_name == "pluto-loopback":
        _check_loopback(scenario)
    low_hz, high_hz = facts.SAMPLE_RATE_RANGE_HZ
    if not low_hz <= scenario.sample_rate_hz <= high_hz:
        given, low, high = (
            format_quantity(r, "S/s") for r in (scenario.sample_rate_hz, low_hz, high_hz)
        )
        raise InputError(
            f"a Pluto cannot sample at {given}. Set radio.sample_rate_hz to {low} to {high}."
        )
    _check_band(scenario)


def _check_loopback(scenario: Scenario) -> None:
    if scenario.radio.channels > 1:
        raise InputError(
            "a loopback sends one waveform, so a second channel would repeat the first. "
            "Use one receiver, or run pluto-board."
        )
    if scenario.link_name != "carrier":
        raise InputError(
            f"a loopback models only a carrier link, not {scenario.link}. Run pluto-ambient."
        )


def _check_band(scenario: Scenario) -> None:
    """The source must lie between the notch at the LO and the filter's edge."""
    ambient, symbol_rate_hz = scenario.ambient, scenario.tag.symbol_rate_hz
    half_width_hz, source, narrower = 0.0, "a carrier", "tag.symbol_rate_hz"
    if scenario.link_name == "ambient":
        half_width_hz = (1 + ambient.rolloff) * ambient.source_symbols * symbol_rate_hz / 2
        source, narrower = "part of a source", "ambient.source_symbols"
    offset_hz, least_hz = abs(scenario.tone_offset_hz), half_width_hz + _LEAST_OFFSET_HZ
    if offset_hz < least_hz:
        raise InputError(
            f"the Pluto's DC tracking would remove {source} this near to its LO. "
            f"Set radio.tone_offset_hz to {format_quantity(least_hz, 'Hz')} or more."
        )
    edge_hz = facts.PASSBAND * scenario.sample_rate_hz
    edge_hz = min(edge_hz, (scenario.radio.bandwidth_hz or scenario.sample_rate_hz) / 2)
    if (reach_hz := offset_hz + max(half_width_hz, symbol_rate_hz)) > edge_hz:
        raise InputError(
            f"the signal reaches {format_quantity(reach_hz, 'Hz')} from the LO, past the Pluto's "
            f"filter, which ends at {format_quantity(edge_hz, 'Hz')}. Lower radio.tone_offset_hz "
            f"or {narrower}, or raise radio.sample_rate_hz and any radio.bandwidth_hz."
        )
