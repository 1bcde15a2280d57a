"""PSK, QAM and APSK."""

import numpy as np
from scipy.special import logsumexp

from bstag import capacity, constellation
from bstag.constellation import Constellation
from bstag.typing import FloatArray
from sim.studies.validation import link, references
from sim.studies.validation.ledger import Ledger

# The label, the alphabet's name, its column in the references and the SNRs at which it is measured.
_ALPHABETS = (
    ("16-PSK", "psk16", "psk16", (6, 18)),
    ("32-PSK", "psk32", "psk32", (14, 26)),
    ("256-QAM", "qam256", "qam256", (2, 28)),
    ("64-APSK", "apsk64@15", "apsk64_at15", (15, 24)),
    ("256-APSK", "apsk256@21", "apsk256_at21", (21, 30)),
)
_BATCH = 20_000


def run(ledger: Ledger) -> None:
    """Check the alphabets' rates against the paper, an independent table and Monte Carlo."""
    rng = ledger.rng()
    for label, name, column, measured_db in ledger.steps(_ALPHABETS):
        states, snr_db = capacity.alphabet(name), references.published(column)[0]
        rates = constellation.alphabet_rate_bits(states, snr_db)
        ledger.check_published("alphabets", label, column, rates)
        bound = capacity.passive_capacity(snr_db).upper_bound_bits
        ledger.check(f"{label}: below the dual bound", rates, "at most", bound, snr_db=snr_db)
        if column in ("psk16", "qam256"):
            at_db, table = references.exact(column)
            ours, tolerance = (
                constellation.alphabet_rate_bits(states, at_db),
                references.EXACT_TOLERANCE_BITS,
            )
            ledger.check(
                f"{label}: the independent table", ours, "equal", table, tolerance, snr_db=at_db
            )
        settings = {"tag.alphabet": name, "tag.probabilities": "given"}
        link.measure(ledger, label, "ideal", settings, measured_db)

    snr_db = np.arange(-10, 32.1)
    ledger.plot(
        "ceiling", "Capacity", snr_db=snr_db, rate_bits=capacity.capacity_curve_bits(snr_db)
    )
    for size, design_db in ((64, 15), (256, 21)):
        rate = constellation.alphabet_rate_bits(capacity.apsk(size, design_db), design_db)
        limit = capacity.passive_capacity(design_db).capacity_bits
        ledger.check(f"{size}-APSK nears capacity", rate, "equal", limit, 1e-3, snr_db=design_db)
    _check_apsk64(ledger, rng)

    # The square's area is 2/π of the disk's. A large QAM shows that below its own entropy.
    loss_db = capacity.snr_for_rate_db(10, "disk") - capacity.snr_for_rate_db(
        10, constellation.qam(4096)
    )
    # Its 64 levels stand for cells that reach half a step beyond the corners.
    cells_db = 20 * np.log10(64 / 63)
    ledger.check(
        "QAM's loss to the uniform disk", loss_db - cells_db, "equal", -1.96, 0.05, unit="dB"
    )


def _check_apsk64(ledger: Ledger, rng: np.random.Generator) -> None:
    states, theirs = capacity.apsk(64, 15), references.published_apsk64()
    distance = np.abs(theirs[:, None] - states.gamma).min(axis=1).max()
    ledger.check("64-APSK: distance from the paper's points", distance, "equal", 0, 1e-3, unit="")
    ledger.plot("apsk", "This design", gamma_re=states.gamma.real, gamma_im=states.gamma.imag)
    ledger.plot("apsk", "Published", gamma_re=theirs.real, gamma_im=theirs.imag)

    rate = constellation.alphabet_rate_bits(states, 15)
    batches = [_information_bits(states, 15, rng) for _ in range(100 if ledger.full else 10)]
    ledger.check_mean("64-APSK: Monte Carlo", rate, np.concatenate(batches), 15)
    ledger.correct(
        f"At 15 dB the paper's 64-APSK, {references.published_at('apsk64_at15', 15):.6f} bit, "
        f"exceeds the paper's capacity, {references.published_at('passive', 15):.6f}. "
        f"The true values are {rate:.6f} and {capacity.passive_capacity(15).capacity_bits:.6f}."
    )


def _information_bits(states: Constellation, snr_db: float, rng: np.random.Generator) -> FloatArray:
    """Samples of log₂(f(y|Γ)/f(y))."""
    rho = 10 ** (snr_db / 10)
    noise = rng.normal(size=(_BATCH, 2)) @ [1, 1j] / np.sqrt(2 * rho)
    y = rng.choice(states.gamma, _BATCH, p=states.probabilities) + noise
    mixture = logsumexp(-rho * np.abs(y[:, None] - states.gamma) ** 2, 1, states.probabilities)
    return np.asarray((-rho * np.abs(noise) ** 2 - mixture) / np.log(2))
