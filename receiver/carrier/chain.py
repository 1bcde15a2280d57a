"""The receiver: from a source of samples to normalised symbols.

The stream is cut into long windows, and each is worked on whole, so every tracker can look both
ways. In each, ``locking`` finds the stretches in which carrier (``baseband``), clock and frames can
be followed, ``numbering`` says which of their symbols are new, and ``demodulation`` turns those
into y = Γ + w. Where there is a second core, it locks one window while the last is demodulated.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bstag.constellation import Constellation
from bstag.errors import InputError, NoTagFoundError
from bstag.typing import Progress
from receiver.carrier.demodulation import Demodulated, Demodulator
from receiver.carrier.lock import WELL_EXPLAINED
from receiver.carrier.numbering import Numberer, Stretch
from receiver.dsp.windows import one_ahead, scan
from receiver.plan import Plan
from receiver.sources.base import SampleSource, SourceInfo
from receiver.stages.timing import MAX_CLOCK_ERROR
from receiver.symbols import Symbols

_MIN_SAMPLES_PER_SYMBOL = 3.9  # four, less what a fast tag clock takes
_WINDOW_SYMBOLS = 2**18  # its 16,000 pilots train the equaliser to within 0.01 dB
_SHORTEST_WINDOW_SYMBOLS = 2**13
# These bound the memory. From 32 MiB up, glibc would map fresh pages for every array.
_USUAL_WINDOW_SAMPLES, _LONGEST_WINDOW_SAMPLES = 4 * 10**6, 2**25
_CONTEXT_SYMBOLS = 128  # to each side of a window
_JOINED_SYMBOLS = 2**13  # a shorter piece of a pattern is measured together with the next
_SWAPPED = "I and Q are swapped in these samples; the receiver has turned them back."
_UNLIKE = (
    "The samples repeat with the pattern's period, but much of what repeats is not the pattern. "
    "Check that the tag played this one; strong echoes or slow settling have the same effect."
)
_MODULATED = (
    "The carrier is a modulated source of constant envelope, such as an FM station, so the tag was "
    "read in the envelope. That is a real channel, which sees the states only along the direct "
    "path; moving the tag by a fraction of a wavelength changes the SNR."
)


def receive(
    source: SampleSource, plan: Plan, progress: Progress | None = None
) -> Iterator[Symbols]:
    """Receive a tag on a steady carrier, or on a source of constant envelope.

    The samples are read once, in flat memory. Lost samples, gain steps, a skew between I and Q and
    pauses of the tag are repaired or left out, and the last stretch's warnings say so.

    Args:
        source: The samples, at least 4 to a symbol, from one or more channels on one oscillator.
        plan: What is known of the transmission.
        progress: Told the share that is done, from 0 to 1, if the source knows its length.

    Yields:
        The normalised symbols y = Γ + w, in stretches and in order.

    Raises:
        NoTagFoundError: Nothing in the samples follows the known symbols.
        InputError: There are too few samples to a symbol.

    Examples:
        >>> from bstag import psk
        >>> from receiver import ArraySource
        >>> rng, states = np.random.default_rng(0), psk(4)
        >>> pattern = rng.integers(0, 4, 127)
        >>> signal = 30 + np.repeat(np.tile(states.gamma[pattern], 40), 10)  # leakage and tag
        >>> samples = signal + rng.normal(0, 0.05**0.5, (signal.size, 2)) @ [1, 1j]
        >>> plan = Plan(states, pattern, 100e3, pilot_spacing=8, data_repeats=True)
        >>> (symbols,) = receive(ArraySource(samples, 1e6), plan)
        >>> round(-10 * np.log10(symbols.noise_variance))  # the SNR in dB
        20
    """
    info = source.info
    samples_per_symbol = info.sample_rate_hz / plan.symbol_rate_hz
    if samples_per_symbol < _MIN_SAMPLES_PER_SYMBOL:
        raise InputError(
            f"{info.sample_rate_hz:g} samples/s at {plan.symbol_rate_hz:g} symbols/s are "
            f"{samples_per_symbol:.2g} samples a symbol, and the receiver needs 4: check both rates"
        )
    length = min(_WINDOW_SYMBOLS * samples_per_symbol, _USUAL_WINDOW_SAMPLES)
    length = min(
        max(length, _SHORTEST_WINDOW_SYMBOLS * samples_per_symbol), _LONGEST_WINDOW_SAMPLES
    )
    context = int(min(_CONTEXT_SYMBOLS * samples_per_symbol, length / 8))
    shortest = int(_JOINED_SYMBOLS * samples_per_symbol) if plan.pilot_spacing else 0
    windows = scan(source, int(length) - 2 * context, context, context, progress, shortest)
    numberer, demodulator, last = Numberer(info, plan), None, None
    for stretches in one_ahead(numberer.stretches, windows):
        while stretches:
            stretch = stretches.pop(0)
            demodulator = demodulator or Demodulator(plan, real_channel=stretch.lock.real)
            if last is not None:
                yield last
            last = _symbols(
                stretch, demodulator.demodulate(stretch.lock, stretch.pilots), info, plan
            )
    if last is None:
        raise NoTagFoundError(
            "no tag found: nothing in the samples follows the known symbols at "
            f"{plan.symbol_rate_hz:g} symbols/s ± {MAX_CLOCK_ERROR:.1%}. Check the rates and the "
            "pattern; a weak tag needs a longer capture"
        )
    yield replace(last, warnings=(*last.warnings, *numberer.warnings()))


def measure_states(source: SampleSource, plan: Plan) -> Constellation:
    """The tag's real states, from a pattern that is known throughout and holds each many times.

    A common gain and offset cannot be measured over the air: they are those that fit the design.
    """
    for symbols in receive(source, replace(plan, pilot_spacing=1)):
        learned = symbols.constellation
    return learned


def _symbols(stretch: Stretch, result: Demodulated, info: SourceInfo, plan: Plan) -> Symbols:
    lock = stretch.lock
    is_pilot = np.zeros(result.y.size, bool)
    is_pilot[stretch.pilots] = True
    notes = {
        _SWAPPED: lock.mirrored,
        _UNLIKE: lock.explained < WELL_EXPLAINED,
        _MODULATED: lock.real and not info.magnitude_only,
    }
    return Symbols(
        stretch.index,
        result.y[stretch.kept],
        is_pilot[stretch.kept],
        result.constellation,
        result.noise_variance,
        real_channel=lock.real,
        covariance=result.covariance,
        followed=None if result.followed is None else result.followed[stretch.kept],
        after_gap=stretch.after_gap,
        estimates=_estimates(stretch, result, info, plan),
        warnings=tuple(note for note, holds in notes.items() if holds),
    )


def _estimates(
    stretch: Stretch, result: Demodulated, info: SourceInfo, plan: Plan
) -> dict[str, float]:
    def above_tag_db(amplitude: float) -> float:
        return float(20 * np.log10(max(amplitude / result.tag_amplitude, 1e-5)))

    baseband = stretch.lock.basebands[result.channel]
    calibrated = stretch.leakages[result.channel] if stretch.leakages else 0
    symbol_rate_hz = info.sample_rate_hz / stretch.symbol_samples
    estimates = {
        "leakage_db": above_tag_db(calibrated or result.open_amplitude),
        "symbol_rate_hz": symbol_rate_hz,
        "clock_error_ppm": (symbol_rate_hz / plan.symbol_rate_hz - 1) * 1e6,
        **stretch.estimates,
        **stretch.lock.timing.estimates,
        **baseband.estimates,
        **result.estimates,
    }
    if baseband.mixer.dc:
        estimates["dc_offset_db"] = above_tag_db(abs(baseband.mixer.dc))
    if info.step is not None:
        estimates["tag_on_adc_bits"] = float(np.log2(2 * result.tag_amplitude / info.step))
        # Rounding I and Q adds step²/6 to each sample.
        rounding = info.step**2 / (6 * stretch.symbol_samples * result.tag_amplitude**2)
        estimates["quantisation_share"] = min(rounding / result.noise_variance, 1)
    return estimates
