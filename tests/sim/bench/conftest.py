"""Virtual benches, in this process and in one of their own."""

import json
import subprocess
import sys
from contextlib import ExitStack, contextmanager

import pytest

from sim.virtual import VirtualBench


@pytest.fixture(scope="module")
def bench(libiio, avr_tools):
    """The bench that the command serves when it is given no arguments."""
    with VirtualBench() as bench:
        yield bench


@pytest.fixture
def serve(libiio):
    """serve(*arguments) starts ``bstag virtual-bench``, and gives its process, URI and port."""

    @contextmanager
    def started(*arguments, env=None):
        command = [sys.executable, "-m", "sim", "virtual-bench", "--json", *arguments]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        with subprocess.Popen(command, text=True, env=env, **pipes) as process:
            try:
                said = json.loads(process.stdout.readline())
                yield process, said["uri"], said["port"]
            finally:
                process.kill()

    with ExitStack() as stack:
        yield lambda *arguments, **options: stack.enter_context(started(*arguments, **options))
