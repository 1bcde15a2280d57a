"""The coded link: frame errors against SNR, speed on one core, and the schemes that it beat.

    python benchmarks/coding.py [errors] [speed] [schemes] [ldpc]

The channel is y = Γ + w. ``ldpc`` runs only when it is named. It needs the ``ldpc`` package, and
GNU Radio (GPL) in the system's Python, whose encoder gives the DVB-S2 code.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import json
import subprocess
import sys
import time

import numpy as np
from scipy import sparse
from scipy.optimize import brentq, quadratic_assignment

from bstag.capacity import alphabet, passive_capacity
from bstag.circuit import load_tag
from bstag.coding import CodingSettings, Observations, design_file_code
from bstag.coding.demapper import level_llrs
from bstag.coding.design import choose_information, level_densities
from bstag.coding.evolution import CAPACITY_BITS, llr_density
from bstag.coding.labelling import label_states
from bstag.coding.multilevel import MultilevelCode
from bstag.constellation import Constellation, alphabet_rate_bits, optimal_probabilities, psk

FILE_BYTES = 200_000
SYMBOLS_PER_S = 100_000
RECEIVER_LOSS_DB = 0.15  # the most that the receiver loses in `ideal` and `bistatic`
LINKS = (("apsk@20", 20), ("apsk@10", 10), ("ladder-ideal", 20))

rng = np.random.default_rng(1)


def shaped(name, snr_db):
    states = load_tag(name).constellation() if name == "ladder-ideal" else alphabet(name)
    return optimal_probabilities(states, snr_db)


def channel(gamma, states, snr_db):
    noise_variance = 10 ** (-snr_db / 10)
    noise = rng.standard_normal((states.size, 2)) @ [1, 1j] * np.sqrt(noise_variance / 2)
    return Observations.of(gamma[states] + noise, gamma, noise_variance)


def send_frames(code, gamma, snr_db, frames):
    """The number of frames that fail, and the symbols decoded in a second of CPU time."""
    failed, cpu_s = 0, 0.0
    for number in range(frames):
        block = rng.bytes(code.block_bytes)
        seen = channel(gamma, code.encode(block, number), snr_db)
        start = time.process_time()
        failed += code.decode(seen, number) != block
        cpu_s += time.process_time() - start
    return failed, frames * code.symbols / cpu_s


def errors():
    """Frames lost below the design SNR, with the default margin."""
    passed = True
    for name, snr_db, file_bytes, runs in (
        *((name, snr_db, FILE_BYTES, (60, 60, 20, 10, 5)) for name, snr_db in LINKS),
        ("apsk@20", 20, 2000, (1000, 1000, 400, 200, 100)),
    ):
        tag = shaped(name, snr_db)
        code = design_file_code(file_bytes, tag, snr_db).code
        print(f"{name}, frames of {code.symbols} symbols:", end="", flush=True)
        for below_db, frames in zip((RECEIVER_LOSS_DB, 0.25, 0.35, 0.45, 0.6), runs, strict=True):
            failed, _ = send_frames(code, tag.gamma, snr_db - below_db, frames)
            print(f"  −{below_db} dB {failed}/{frames}", end="", flush=True)
            passed &= failed == 0 or below_db > RECEIVER_LOSS_DB
        print()
    return passed


def speed():
    """Building a code, encoding, and decoding with the receiver's loss and at 3 dB too little."""
    passed = True
    for name, snr_db in (*LINKS, ("qam1024", 32)):
        tag, data = shaped(name, snr_db), rng.bytes(FILE_BYTES)
        warm = design_file_code(0, tag, snr_db).code
        send_frames(warm, tag.gamma, snr_db, 1)
        start = time.process_time()
        file_code = design_file_code(FILE_BYTES, tag, snr_db)
        built = time.process_time()
        file_code.encode(data)
        encoded = time.process_time()
        _, decoding = send_frames(file_code.code, tag.gamma, snr_db - RECEIVER_LOSS_DB, 10)
        _, failing = send_frames(file_code.code, tag.gamma, snr_db - 3, 2)
        print(
            f"{name} at {snr_db} dB: {8 * FILE_BYTES / file_code.symbols:.3f} bit/symbol, built in "
            f"{built - start:.1f} s; symbols/s: "
            f"encoding {file_code.symbols / (encoded - built):,.0f}, "
            f"decoding {decoding:,.0f}, giving up {failing:,.0f}"
        )
        passed &= decoding >= SYMBOLS_PER_S
    return passed


def bitwise_rate_bits(gamma, snr_db):
    """Σ I(bit; Y), the most that one code over all bits (BICM) carries, with Gray-like labels."""
    labels = np.arange(gamma.size)
    confusion = np.exp(-(np.abs(gamma[:, None] - gamma) ** 2) * 10 ** (snr_db / 10) / 4)
    distance = np.bitwise_count(labels[:, None] ^ labels).astype(float)
    searches = (
        quadratic_assignment(distance, confusion, options={"P0": "randomized", "rng": rng})
        for _ in range(30)
    )
    states = min(searches, key=lambda search: search.fun).col_ind
    sent = np.resize(labels, 2**16)
    seen, rate_bits = channel(gamma, states[sent], snr_db), 0.0
    for level in range(gamma.size.bit_length() - 1):
        this_bit_first = states.reshape(-1, 2, 1 << level).transpose(0, 2, 1).ravel()
        rate_bits += llr_density(level_llrs(seen, this_bit_first, 0, 0 * sent)) @ CAPACITY_BITS
    return rate_bits


def schemes():
    """What each way of using an alphabet could carry with perfect codes."""
    for name, snr_db in LINKS:
        tag = shaped(name, snr_db)
        states = label_states(tag, snr_db)
        # BICM does best on a well-spread subset, as the partition's first branches are.
        subsets = (states[:: 1 << skipped] for skipped in range(states.size.bit_length() - 3))
        bitwise = max(bitwise_rate_bits(tag.gamma[s], snr_db) for s in subsets if s.size <= 128)
        levels = level_densities(tag, states, snr_db) @ CAPACITY_BITS
        print(
            f"{name}: capacity {passive_capacity(snr_db).capacity_bits:.3f}, alphabet "
            f"{alphabet_rate_bits(tag, snr_db):.3f}, unshaped "
            f"{alphabet_rate_bits(Constellation(tag.gamma), snr_db):.3f}, BICM {bitwise:.3f}, "
            f"multilevel {levels.sum():.3f} = {' + '.join(f'{bits:.2f}' for bits in levels)}"
        )
    return True


DVB_S2_PROBE = """
import json, numpy as np
from gnuradio import blocks, dtv, gr
impulses = np.zeros((90, 32400), np.uint8)
impulses[range(90), range(0, 32400, 360)] = 1
graph, sink = gr.top_block(), blocks.vector_sink_b()
encoder = dtv.dvb_ldpc_bb(dtv.STANDARD_DVBS2, dtv.FECFRAME_NORMAL, dtv.C1_2, dtv.MOD_OTHER)
source = blocks.vector_source_b(impulses.ravel().tolist())
graph.connect(source, encoder, sink)
graph.run()
parities = np.reshape(sink.data(), (90, 2, 32400))[:, 1]
print(json.dumps([np.flatnonzero(np.diff(p, prepend=0)).tolist() for p in parities]))
"""


def dvb_s2_checks():
    """The parity checks of DVB-S2's code of rate 1/2, from the encoder's impulse responses."""
    output = subprocess.check_output(["/usr/bin/python3", "-c", DVB_S2_PROBE], text=True)
    shift, rows, columns = np.arange(360), [], []
    for group, checks in enumerate(json.loads(output.splitlines()[-1])):
        rows += [(check + 90 * shift) % 32400 for check in checks]
        columns += [360 * group + shift] * len(checks)
    places = np.concatenate(rows), np.concatenate(columns)
    data = sparse.coo_matrix((np.ones(places[0].size), places), (32400, 32400))
    return sparse.hstack([data, sparse.eye(32400) + sparse.eye(32400, k=-1)]).astype(np.uint8)


def ldpc():
    """One binary level of rate 1/2 and 64,800 bits: this polar code, and DVB-S2's LDPC code."""
    from ldpc import BpDecoder

    length, frames, bpsk, labels = 64800, 5, psk(2), np.arange(2)

    def polar_code(snr_db):
        densities = level_densities(bpsk, labels, snr_db, CodingSettings().erasure_share)
        return MultilevelCode(labels, choose_information(densities, length))

    polar = polar_code(brentq(lambda x: polar_code(x).block_bytes - length / 16, -3, 0, xtol=2e-3))
    send_frames(polar, bpsk.gamma, 0, 1)
    checks = dvb_s2_checks().tocsr()
    peer = BpDecoder(checks, error_rate=0.1, max_iter=50, bp_method="product_sum")
    for ebn0_db in (0.7, 0.8, 0.9, 1.0):
        snr_db = ebn0_db - 10 * np.log10(2)
        failed, per_s = send_frames(polar, bpsk.gamma, snr_db, frames)
        peer_failed, peer_s = 0, 0.0
        for _ in range(frames):
            zeros = np.zeros(length, int)
            llr = level_llrs(channel(bpsk.gamma, zeros, snr_db), labels, 0, zeros).astype(float)
            wrong = (llr < 0).astype(np.uint8)
            peer.update_channel_probs(1 / (1 + np.exp(np.abs(llr))))
            start = time.process_time()
            found = peer.decode(checks @ wrong % 2)
            peer_s += time.process_time() - start
            peer_failed += bool((found != wrong)[: length // 2].any())
        peer_per_s = frames * length / peer_s
        print(
            f"Eb/N0 {ebn0_db} dB: polar {failed}/{frames} lost, {per_s:,.0f} bit/s; LDPC "
            f"{peer_failed}/{frames} lost, {peer_per_s:,.0f} bit/s; "
            f"{per_s / peer_per_s:.0f}× as fast",
            flush=True,
        )
    return per_s > peer_per_s


if __name__ == "__main__":
    parts = {part.__name__: part for part in (errors, speed, schemes, ldpc)}
    outcomes = [parts[name]() for name in sys.argv[1:] or ["errors", "speed", "schemes"]]
    sys.exit(0 if all(outcomes) else "a target was missed")
