"""The wheel, installed by pip into a new environment outside the checkout, as a user gets it."""

import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
import venv
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
PACKAGES = PROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]

# As sitecustomize.py, this makes any machine one that has no libiio, and none of the modules
# and calls that Windows lacks.
BARE_MACHINE = """
import ctypes.util, os, signal, sys
find = ctypes.util.find_library
ctypes.util.find_library = lambda name: None if "iio" in name else find(name)
sys.modules.update(dict.fromkeys("fcntl termios tty pty resource pwd grp".split()))
for name in "fork setsid sched_getaffinity memfd_create openpty pread mkfifo killpg".split():
    delattr(os, name)
for name in "SIGHUP SIGKILL SIGALRM SIGUSR1 alarm setitimer".split():
    delattr(signal, name)
"""


def call(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=900, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    call(sys.executable, "-m", "build", "--wheel", "--outdir", folder, ROOT)
    return next(folder.glob("*.whl"))


class User:
    """Someone with a new environment, an empty cache and an empty working folder."""

    def __init__(self, home, wheel):
        self.home, self.bin = home, home / "env" / "bin"
        venv.create(home / "env", symlinks=True)
        # What is never imported need not be compiled.
        pip = [sys.executable, "-m", "pip", "--python", self.bin / "python"]
        call(*pip, "install", "--quiet", "--no-compile", wheel)
        inherited = {k: v for k, v in os.environ.items() if not k.startswith(("PYTHON", "NUMBA"))}
        self.variables = inherited | {"XDG_CACHE_HOME": str(home / "cache")}

    def run(self, program, *arguments, **variables):
        return call(self.bin / program, *arguments, cwd=self.home, env=self.variables | variables)


@pytest.fixture(scope="module")
def user(wheel, tmp_path_factory):
    home = tmp_path_factory.mktemp("user")
    yield User(home, wheel)
    shutil.rmtree(home)  # half a gigabyte, which pytest would keep


def test_the_wheel_holds_every_file_of_the_packages_and_the_licence(wheel):
    with zipfile.ZipFile(wheel) as archive:
        names = set(archive.namelist())
    files = (path for package in PACKAGES for path in (ROOT / package).rglob("*") if path.is_file())
    wanted = {
        path.relative_to(ROOT).as_posix() for path in files if "__pycache__" not in path.parts
    }
    assert {name for name in names if ".dist-info/" not in name} == wanted
    assert {f"{package}/py.typed" for package in PACKAGES} <= names
    assert any(name.endswith("/LICENSE") for name in names)


def test_the_main_job_runs_without_libiio_or_posix(user, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(BARE_MACHINE)
    with pytest.raises(AssertionError, match=r"iio\.py"):  # the library really is hidden
        user.run("python", "-c", "import iio", PYTHONPATH=str(tmp_path))
    link = json.loads(user.run("bstag", "run", "--json", PYTHONPATH=str(tmp_path)).stdout)
    assert link["source"] == "simulation"
    assert 0 < link["rate_bits"] < link["capacity_bits"]
    (report,) = user.home.glob("results/*/report.html")
    assert f"{link['rate_bits']:.2f}" in report.read_text(encoding="utf-8")


def test_a_users_own_modules_do_not_break_the_command(user, tmp_path):
    for name in ("sim", "receiver"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the wrong module')")
    sweep = ("sweep", "ideal", "--over", "channel.snr_db=5,10", "--symbols", "5000", "--json")
    done = user.run("bstag", *sweep, "--workers", "2", PYTHONPATH=str(tmp_path))
    assert [point["rate_bits"] > 1 for point in json.loads(done.stdout)["points"]] == [True, True]


def test_validate_runs(user):
    result = json.loads(user.run("bstag", "validate", "--only", "alphabets", "--json").stdout)
    assert result["passed"] and result["checks"]


def test_the_virtual_bench_builds_its_firmware_and_serves(libiio, avr_tools, user):
    command = [user.bin / "bstag", "virtual-bench", "--json"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, cwd=user.home, env=user.variables
    ) as bench:
        try:
            served = json.loads(bench.stdout.readline())
            assert served["uri"].startswith("ip:127.0.0.1:")
            assert "ad9361-phy" in call("iio_info", "-u", served["uri"]).stdout
            board = user.run("bstag", "board", "info", "--port", served["port"], "--json")
            assert json.loads(board.stdout)["emulated"]
        finally:
            bench.terminate()
    assert list(user.home.glob("cache/bstag/firmware/*.hex"))


def test_help_imports_nothing_heavy(user):
    done = user.run("python", "-X", "importtime", user.bin / "bstag", "--help")
    imported = set(re.findall(r"\| +(\w+)", done.stderr))
    heavy = {"numpy", "scipy", "numba", "matplotlib", "pydantic", "skrf", "sigmf", "adi", "serial"}
    assert "typer" in imported and not imported & heavy


def test_no_module_needs_posix_to_be_imported(user):
    posix_only = r"^(?:import|from) (?:fcntl|termios|tty|pty|resource|pwd|grp)\b"
    (installed,) = user.home.glob("env/lib/*/site-packages")
    modules = [path for package in PACKAGES for path in (installed / package).rglob("*.py")]
    assert len(modules) > 50
    assert not [m for m in modules if re.search(posix_only, m.read_text("utf-8"), re.MULTILINE)]


def test_the_citation_is_of_this_version():
    citation = (ROOT / "CITATION.cff").read_text(encoding="utf-8")
    assert f"\nversion: {PROJECT['project']['version']}\n" in citation


def test_make_test_names_what_it_cannot_install(tmp_path, need):
    (tmp_path / "id").symlink_to(need("id"))  # and no other program, so no apt-get either
    said = call(need("sh"), ROOT / ".ci/packages", env={"PATH": str(tmp_path)}).stdout
    assert "will skip" in said
    assert re.search("sudo apt install .*gcc-avr .*libiio0 .*ngspice", said)
