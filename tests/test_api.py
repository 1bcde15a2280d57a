"""Every public name documents its parameters, its result and an example, and has its page."""

import importlib
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MODULES = ("bstag", "receiver", "firmware_if", "sim", "sim.sweep")
NAMES = [(m, name) for m in MODULES for name in importlib.import_module(m).__all__]


@pytest.mark.parametrize(("module", "name"), NAMES)
def test_a_public_name_is_documented(module, name):
    thing = getattr(importlib.import_module(module), name)
    text = inspect.getdoc(thing)
    assert re.search(r"^Examples:\n(.*\n)*? +>>> ", text, re.MULTILINE)  # doctest runs it
    if inspect.isclass(thing):
        takes_nothing = issubclass(thing, Exception) or not inspect.signature(thing).parameters
        assert takes_nothing or re.search("^(Args|Attributes):", text, re.MULTILINE)
        return
    signature = inspect.signature(thing)
    assert not [p for p in signature.parameters if not re.search(rf"\n    \**{p}:", text)]
    assert signature.return_annotation is None or re.search("^(Returns|Yields):", text, re.M)


def test_the_site_builds_with_every_name_and_no_broken_link(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    reference = "".join(page.read_text("utf-8") for page in tmp_path.glob("reference/*/index.html"))
    assert not [name for _, name in NAMES if not re.search(rf'id="[\w.]+\.{name}"', reference)]
