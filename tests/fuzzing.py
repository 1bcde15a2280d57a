"""What the fuzzer and the seeded test of the parsers share: small valid files, and the promise.

Any bytes give a sound result or an `InputError`: no other exception, and no warning of Python's.
"""

import contextlib
import io
import json
import warnings

import numpy as np

from bstag.circuit.touchstone import read_touchstone
from bstag.errors import InputError
from bstag.files.notes import collected_notes
from bstag.files.settings import read_toml
from bstag.files.tables import read_gamma_csv
from bstag.files.text import read_text
from bstag.files.units import parse_complex, parse_quantity
from receiver.sources import open_recording
from tests.bstag.circuit.test_touchstone import READABLE
from tests.receiver.sources import test_exports, test_layouts


def recording(path):
    source = open_recording(path, 1e6)
    count = 0
    for block in source.blocks():
        assert block.samples.dtype == np.complex64 and len(block.samples) == source.info.channels
        assert np.isfinite(block.samples).all()
        count += block.samples.shape[1]
    assert 0 < count <= source.info.total_samples


def states(path):
    gamma, probabilities = read_gamma_csv(path)
    assert gamma.size and np.isfinite(gamma).all()
    assert probabilities is None or (probabilities.min() >= 0 and np.isclose(sum(probabilities), 1))


def touchstone(path):
    measured = read_touchstone(path)
    assert np.isfinite([measured.frequency_hz, measured.s11_re, measured.s11_im]).all()


def quantity(path):
    with contextlib.suppress(InputError):
        assert np.isfinite(parse_quantity(read_text(path), "Hz"))
    assert np.isfinite(parse_complex(read_text(path), "Ω"))


def sigmf(path):
    path.with_suffix(".sigmf-data").write_bytes(test_layouts.SHORTS[:256])
    recording(path)


PARSERS = [
    ("a.csv", recording),
    ("a.cf32", recording),
    ("a.sigmf-meta", sigmf),
    ("a.csv", states),
    ("a.ts", touchstone),
    ("a.toml", read_toml),
    ("a.txt", quantity),
]


def check(data, folder):
    """The first byte chooses the parser, and the rest is the file."""
    name, parse = PARSERS[data[0] % len(PARSERS) if data else 0]
    (folder / name).write_bytes(data[1:])
    with (
        contextlib.suppress(InputError),
        collected_notes(),
        warnings.catch_warnings(action="error"),
    ):
        parse(folder / name)


def seeds():
    exports = test_exports.ENVELOPES | test_exports.PAIRS
    exports |= {name: case[0] for name, case in test_exports.CHANNELS.items()}
    binary = [data[:2600] for data in test_layouts.FILES.values()] + [test_layouts.SHORTS[:4200]]
    for shape in (-1,), (4, -1), (2, -1, 2):
        np.save(file := io.BytesIO(), test_layouts.X[:256].astype("c8").reshape(shape))
        binary.append(file.getvalue())
    described = {
        "global": {"core:datatype": "ci16_le", "core:sample_rate": 1e6, "core:num_channels": 1},
        "captures": [{"core:sample_start": 0}, {"core:sample_start": 8, "core:global_index": 9}],
    }
    files = [
        ["\n".join(text.split("\n")[:140]) for text in exports.values()],
        binary,
        [json.dumps(described)],
        [
            "gamma_re,gamma_im,Probability (%)\n1,0,10\n-1,0,90\n",
            "f;S11;S11;count\nMHz;dB;deg\n915;-3,1;90;1\n915;-inf;0;3\n",
            "# Z0 = 22+195j\nR (ohm),X (kΩ),x2\n10,-0.2,1\ninf,0,5\n",
            "gamma\n0.9∠45°\n0.3+0.4i\n",
        ],
        READABLE.values(),
        ['name = "a"\nfile = "data\\tag.s1p"\non = True\n[[part]]\nc = "2,2 pF"\n'],
        ["915 MHz", "50 - j12 kΩ", "4k7"],
    ]
    for index, group in enumerate(files):
        for data in group:
            yield bytes([index]) + (data if isinstance(data, bytes) else data.encode())
