"""The rate estimator beside OptiCommPy's monteCarloMI, and the coverage of its interval.

Run ``python benchmarks/estimator.py`` with OptiCommPy installed; it is a peer, not a dependency.
The exit code is 1 if a target is missed. ``--coverage`` prints the interval's table instead.
"""

import argparse
import sys
import time

import numpy as np
from scipy.special import logsumexp
from threadpoolctl import threadpool_limits

from bstag.constellation import Constellation, alphabet_rate_bits, qam
from receiver.metrics import RateMeter
from receiver.symbols import Symbols

TARGET_RATIO, TARGET_ERROR_BITS = 50, 1e-3
SYMBOLS, STRETCH = 2**20, 2**17
PEER_SYMBOLS = 2**16  # its time is linear in the length


def draw(states, snr_db, count, rng, real=False):
    variance = 10 ** (-snr_db / 10)
    sent = rng.choice(len(states), count, p=states.probabilities)
    noise = rng.normal(0, np.sqrt(variance / 2), (count, 2)) @ [1, 0 if real else 1j]
    y = (states.gamma[sent] + noise).astype(np.complex64)
    told = variance * rng.chisquare(30) / 30  # as 15 pilots would show it
    return Symbols(np.arange(count), y, np.zeros(count, bool), states, told, None, real), sent


def measure(stretches):
    meter = RateMeter()
    for symbols, sent in stretches:
        meter.add(symbols, sent)
    return meter.result()


def best_cpu_s(work, *arguments):
    """The least of three runs, so that compilation is not counted."""
    times = []
    for _ in range(3):
        start = time.process_time()
        work(*arguments)
        times.append(time.process_time() - start)
    return min(times)


def exact_sum_bits(symbols, sent, snr_db):
    """The same mean over every state, with the true noise variance."""
    nats = 0.0
    for y, states in zip(np.split(symbols.y, 32), np.split(sent, 32), strict=True):
        exponent = -(np.abs(y[:, None] - symbols.constellation.gamma) ** 2) * 10 ** (snr_db / 10)
        mixed = logsumexp(exponent, b=symbols.constellation.probabilities, axis=1)
        nats += np.sum(exponent[np.arange(y.size), states] - mixed)
    return nats / sent.size / np.log(2)


def speed():
    try:
        from optic.comm.metrics import monteCarloMI
    except ImportError:
        sys.exit("This benchmark needs its peer: pip install OptiCommPy")

    states, rng, met = qam(256), np.random.default_rng(1), True
    print("| SNR (dB) | bstag (symbols/s) | OptiCommPy | ratio | from the exact sum (bit) |")
    print("|---|---|---|---|---|")
    for snr_db in (0, 10, 20, 30, 40):
        stretches = [draw(states, snr_db, STRETCH, rng) for _ in range(SYMBOLS // STRETCH)]
        ours = SYMBOLS / best_cpu_s(measure, stretches)
        symbols, sent = stretches[0]
        pair = symbols.y[:PEER_SYMBOLS].astype(complex), states.gamma[sent[:PEER_SYMBOLS]]
        peer = PEER_SYMBOLS / best_cpu_s(monteCarloMI, *pair, 256, "qam")
        error = measure(stretches[:1]).rate_bits - exact_sum_bits(symbols, sent, snr_db)
        print(f"| {snr_db} | {ours:,.0f} | {peer:,.0f} | {ours / peer:.0f} | {error:+.5f} |")
        met &= ours >= TARGET_RATIO * peer and abs(error) < TARGET_ERROR_BITS
    return met


def coverage():
    binary, rng, met = (
        Constellation([-1, 1], name="two states, real"),
        np.random.default_rng(2),
        True,
    )
    print("| alphabet | SNR (dB) | symbols | records | true (bit) | mean error | covered |")
    print("|---|---|---|---|---|---|---|")
    for states, snr_db, lengths, records in (
        (binary, 0, [40, 150, 40], 1000),
        (binary, 6, [300], 1000),
        (binary, 13, [40, 200], 1000),
        (qam(16), 5, [300], 1000),
        (qam(256), 0, [2000], 1000),
        (qam(256), 20, [2000], 1000),
        (qam(256), 20, [STRETCH] * 8, 200),
    ):
        true = alphabet_rate_bits(states, snr_db)
        results = [
            measure(draw(states, snr_db, count, rng, states is binary) for count in lengths)
            for _ in range(records)
        ]
        covered = np.mean([r.rate_ci_bits[0] <= true <= r.rate_ci_bits[1] for r in results])
        errors = np.array([r.rate_bits for r in results]) - true
        print(
            f"| {states.name} | {snr_db} | {sum(lengths):,} | {records} | {true:.4f} "
            f"| {errors.mean():+.4f} ± {errors.std() / records**0.5:.4f} | {covered:.1%} |"
        )
        met &= covered > 0.92
    return met


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--coverage", action="store_true")
    with threadpool_limits(1):
        met = coverage() if parser.parse_args().coverage else speed()
    sys.exit(0 if met else 1)
