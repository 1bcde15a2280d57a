"""Fixtures for all tests."""

import os

# Tests run side by side, one to a core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import contextlib
import io
import json
import shutil
import signal
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of other people's files."""
    if not SHARED.is_dir():
        pytest.skip("the folder ../shared, with other people's files, is absent")
    return SHARED


@pytest.fixture(scope="session")
def need():
    """need("ngspice") gives the program's path, or skips the test."""

    def find(program):
        return shutil.which(program) or pytest.skip(f"{program} is not installed")

    return find


@pytest.fixture(scope="session")
def libiio(need):
    """Skips a test that opens a Pluto, where libiio and its tools are absent."""
    need("iio_info")


@pytest.fixture(scope="session")
def avr_tools():
    """Skips a test that runs the firmware, where its emulator cannot be built."""
    from firmware_if.emulator import missing_packages

    if missing := missing_packages():
        pytest.skip(f"{', '.join(missing)} not installed")


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """cli("run", "--json") runs the command in this process, in an empty folder."""
    from sim.cli.app import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["bstag", *map(str, arguments)])
        out, err, code = io.StringIO(), io.StringIO(), 0
        handler = signal.getsignal(signal.SIGTERM)
        with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
            try:
                main()
            except SystemExit as stop:
                code = stop.code or 0
            finally:
                signal.signal(signal.SIGTERM, handler)
        return Outcome(code, out.getvalue(), err.getvalue())

    return run


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """In CI a skipped test fails."""
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"skipped in CI: {report.longrepr}"
    return report
