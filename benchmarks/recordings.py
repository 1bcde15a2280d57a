"""Reading ci16 beside the sigmf package, and the Gen2 decoder's reach.

Run from the project's root: python -m benchmarks.recordings
"""

import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import sigmf

from receiver.protocols.gen2 import find_replies
from receiver.sources import ArraySource, Block, CaptureWriter, SourceInfo, open_recording
from tests.receiver.protocols.gen2.air import Air

BLOCK, BLOCKS = 2**17, 256
TRIALS = 20


def cpu_seconds(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def reading(folder, rng):
    block = Block(rng.integers(-2048, 2048, (1, 2 * BLOCK)).astype(np.float32).view(np.complex64))
    with CaptureWriter(folder / "noise", SourceInfo(61.44e6, step=1)) as writer:
        for _ in range(BLOCKS):
            writer.write(block)
    recording = open_recording(writer.path)
    theirs = sigmf.fromfile(writer.path, skip_checksum=True, autoscale=False)
    readers = {
        "bstag": lambda: sum(block.samples.size for block in recording.blocks()),
        "sigmf": lambda: sum(theirs.read_samples(n * BLOCK, BLOCK).size for n in range(BLOCKS)),
    }
    rates = {
        name: BLOCK * BLOCKS / min(cpu_seconds(read) for _ in range(3)) / 1e6
        for name, read in readers.items()
    }
    tracemalloc.start()
    readers["bstag"]()
    peak_mib = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    print(
        f"ci16: {rates['bstag']:.0f} MS/s in {peak_mib:.1f} MiB; sigmf {rates['sigmf']:.0f} MS/s; "
        f"ratio {rates['bstag'] / rates['sigmf']:.1f}"
    )


def gen2_reach(rng):
    print(f"Gen2: right replies of {2 * TRIALS}, by SNR per chip")
    for cycles in 1, 2, 4, 8:
        row, wrong = [], 0
        for snr_db in 0, 2, 4, 6, 8, 10:
            right = 0
            for _ in range(TRIALS):
                sent = [rng.bytes(size).hex().upper() for size in (2, 12)]
                air = Air(rng.uniform(140e3, 180e3), cycles).inventory(*sent, drift=0.02)
                samples = air.samples(2e6, rng, snr_db, offset_hz=3e4, tag_rad=rng.uniform(0, 6))
                for reply in find_replies(ArraySource(samples, 2e6)):
                    if reply.message.crc_ok is not False:
                        right += reply.message.hex in sent
                        wrong += reply.message.hex not in sent
            row.append(f"{snr_db} dB: {right}")
        print(f"  M = {cycles}: {', '.join(row)}; wrong and not flagged: {wrong}")


if __name__ == "__main__":
    generator = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as temporary:
        reading(Path(temporary), generator)
    gen2_reach(generator)
