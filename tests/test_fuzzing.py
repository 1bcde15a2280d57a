"""A short seeded run of what `python -m benchmarks.fuzz` does at length."""

import numpy as np

from tests.fuzzing import check, seeds

WORDS = [
    b"",
    b"\n",
    b",",
    b";",
    b"\t",
    b'"',
    b"-",
    b"0",
    b"j",
    b"nan",
    b"inf",
    b"e999",
    b"\xff" * 4,
]


def test_edited_files_give_a_result_or_a_message(tmp_path):
    rng = np.random.default_rng(0)
    for seed in seeds():
        for _ in range(5):
            data = bytearray(seed[: rng.integers(2, 2 * len(seed))])
            for _ in range(rng.integers(1, 4)):
                # Headers are at the start, so most edits go there.
                place = 1 + int(rng.random() ** 3 * len(data))
                data[place : place + rng.integers(4)] = WORDS[rng.integers(len(WORDS))]
            check(bytes(data), tmp_path)
