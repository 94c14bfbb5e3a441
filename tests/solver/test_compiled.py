import os
import subprocess
import sys

HEADER = "from solver.compiled import kernel\n"


def test_a_cached_kernel_sees_a_change_to_one_that_it_imports(tmp_path):
    outer = HEADER + "from inner import one\n@kernel\ndef twice(): return 2 * one()\n"
    (tmp_path / "outer.py").write_text(outer, encoding="utf-8")
    for value in (1, 10):
        inner = HEADER + f"@kernel\ndef one(): return {value}\n"
        (tmp_path / "inner.py").write_text(inner, encoding="utf-8")
        printed = subprocess.check_output(
            [sys.executable, "-c", "import outer; print(outer.twice())"],
            env=os.environ | {"PYTHONPATH": str(tmp_path)},
        )
        assert int(printed) == 2 * value


def test_a_kernel_runs_where_it_cannot_be_cached():
    namespace = {}
    exec(HEADER + "@kernel\ndef three(): return 3", namespace)  # No file, so no folder for it.
    assert namespace["three"]() == 3
