import subprocess
import sys

LOOP = "from bstag.jit import jit\n{}\n\n@jit\ndef {}():\n    return {}\n"


def test_a_cached_loop_is_renewed_when_one_that_it_calls_changes(tmp_path):
    (tmp_path / "outer.py").write_text(LOOP.format("from inner import inner", "outer", "inner()"))
    code = "from outer import outer; print(outer(), len(outer.stats.cache_hits))"
    printed = []
    for value in 1, 1, 20:
        if value != 1 or not printed:
            (tmp_path / "inner.py").write_text(LOOP.format("", "inner", value))
        command = [sys.executable, "-c", code]
        printed.append(subprocess.check_output(command, cwd=tmp_path, text=True).strip())
    assert printed == ["1 0", "1 1", "20 0"]
