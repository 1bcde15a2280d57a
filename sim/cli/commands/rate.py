"""``bstag rate``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bstag.errors import InputError
from sim.cli import common
from sim.cli.theory import options

if TYPE_CHECKING:
    from bstag.constellation import Constellation, NoiseShape

_UNIFORM = ("disk", "interval")
_GAP_FROM_BITS = 1e-9  # a rate below this has no SNR at which capacity equals it


def register(app: typer.Typer) -> None:
    app.command(epilog="Example: bstag rate apsk64@15 --snr-db 15")(rate)


def rate(
    alphabet: Annotated[
        str,
        typer.Argument(
            metavar="ALPHABET",
            help="psk16, qam256, apsk64@15, apsk@20, disk or interval (uniform inputs), "
            "a CSV of states, or a tag.",
        ),
    ],
    snr_db: options.Snr = None,
    rate_bits: options.RateBits = None,
    optimize: Annotated[
        bool, typer.Option("--optimize", help="Use the best probabilities for these states.")
    ] = False,
    noise: common.Noise = None,
    gradients: Annotated[
        bool, typer.Option("--gradients", help="Add the rate's gradients in Γ and probabilities.")
    ] = False,
    impedance: options.Impedance = False,
    samples: options.Samples = None,
    seed: common.Seed = None,
    json: common.Json = False,
) -> None:
    """Compute the information rate of a constellation or a tag, beside the capacity."""
    from bstag.capacity import snr_for_rate_db
    from bstag.constellation import optimal_probabilities
    from sim.cli.theory import facts, output

    uniform, shape = alphabet.lower() in _UNIFORM, None
    if noise is not None:
        from sim.results.measured_noise import measured_noise

        if uniform or gradients or rate_bits is not None:
            raise InputError("--noise needs a constellation, and no --gradients or --rate-bits")
        shape = measured_noise(noise)
        snr_db = snr_db or f"{shape.snr_db:.3f}"
    snrs_db = options.parse_snrs(snr_db, rate_bits, samples)
    if uniform and (optimize or gradients):
        raise InputError(f"{alphabet} has no states to weigh or move; use bstag capacity instead")
    if optimize and not snrs_db:
        raise InputError("--optimize needs the SNR to optimise for; add --snr-db")
    # With no SNR given, an APSK is designed for the one at which the rate is the capacity.
    designs_db = snrs_db or [round(snr_for_rate_db(rate_bits or 0.0), 1)]

    points = []
    with common.progress_bar("Computing") as progress:
        for design_db in designs_db:
            sent = alphabet.lower() if uniform else _load(alphabet, design_db)
            if optimize and not isinstance(sent, str):
                sent = optimal_probabilities(sent, design_db)
            needed = {}
            if rate_bits is not None:
                needed["target_rate_bits"] = rate_bits
                needed["needed_snr_db"] = snr_for_rate_db(rate_bits, sent)
            at_db = design_db if snrs_db else needed["needed_snr_db"]
            data = {"alphabet": alphabet, "snr_db": at_db, "optimized": optimize}
            if shape is not None and not isinstance(sent, str):
                sent, in_noise = _in_noise(sent, at_db, shape, optimize)
                data |= in_noise
            else:
                data |= _rates(sent, at_db, gradients) | needed
            data |= facts.about_input(sent, impedance, samples, seed or 0)
            points.append(data)
            progress(len(points) / len(designs_db))
    output.show(points, json)


def _rates(sent: "Constellation | str", snr_db: float, gradients: bool) -> dict[str, Any]:
    from bstag import capacity, constellation

    data: dict[str, Any] = {}
    if sent == "disk":
        data["rate_bits"] = capacity.uniform_disk_rate_bits(snr_db)
    elif isinstance(sent, str):
        data["rate_bits"] = capacity.uniform_interval_rate_bits(snr_db)
    else:
        data |= {"alphabet": sent.name} if sent.name else {}
        data["rate_bits"] = constellation.alphabet_rate_bits(sent, snr_db)
        data |= {key: getattr(sent, key) for key in ("entropy_bits", "gamma", "probabilities")}
        if gradients:
            _, *slopes = constellation.rate_with_gradients(sent.gamma, sent.probabilities, snr_db)
            data["gradients"] = dict(zip(("gamma", "probabilities"), slopes, strict=True))
    limit = capacity.passive_capacity(snr_db)
    data |= {"capacity_bits": limit.capacity_bits, "upper_bound_bits": limit.upper_bound_bits}
    if data["rate_bits"] > _GAP_FROM_BITS:
        data["gap_db"] = snr_db - capacity.snr_for_rate_db(data["rate_bits"])
    return data


def _in_noise(
    sent: "Constellation", snr_db: float, noise: "NoiseShape", optimize: bool
) -> tuple["Constellation", dict[str, Any]]:
    """The constellation, shaped for this noise if asked, and its rate there."""
    from bstag.capacity.elliptic import elliptic_capacity_bits
    from bstag.constellation import alphabet_rate_bits, optimal_probabilities

    before_bits = alphabet_rate_bits(noise.whitened(sent), snr_db)
    sent = optimal_probabilities(sent, snr_db, noise) if optimize else sent
    rate_bits = alphabet_rate_bits(noise.whitened(sent), snr_db)
    data = {key: getattr(sent, key) for key in ("entropy_bits", "gamma", "probabilities")}
    data |= {"rate_bits": rate_bits, "capacity_bits": elliptic_capacity_bits(noise, snr_db)}
    data |= {"noise_gain_bits": rate_bits - before_bits} if optimize else {}
    return sent, data


def _load(name: str, snr_db: float) -> "Constellation":
    from bstag.capacity.alphabets import alphabet, is_alphabet_name

    path = Path(name)
    is_tag = path.suffix.lower() == ".toml" or not (path.suffix or path.is_file())
    if is_alphabet_name(name) or not is_tag:
        return alphabet(name, snr_db)

    from bstag.circuit import load_tag

    try:
        return load_tag(name).constellation()
    except InputError as error:
        if path.suffix:
            raise
        hint = "Constellations are named like psk16, qam256, apsk64@15 or disk."
        raise InputError(f"{error} {hint}") from None
