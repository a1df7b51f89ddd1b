import os
import subprocess
import sys

import pytest

PROGRAM = """
from nightplan.models.common.compiling import compiled_entry

@compiled_entry
def double(number):
    return 2 * number

print(double(21), sum(double.stats.cache_hits.values()))
"""


@pytest.mark.slow
def test_code_is_compiled_and_kept_when_install_and_home_cannot_be_written(tmp_path):
    """A file stands where each folder would be made, which stops even root."""
    (tmp_path / "program.py").write_text(PROGRAM)
    (blocked := tmp_path / "__pycache__").touch()
    folders = {name: str(blocked) for name in ("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR")}
    environment = os.environ | folders | {"TMPDIR": str(tmp_path)}

    def run():
        done = subprocess.run(
            [sys.executable, tmp_path / "program.py"], env=environment, capture_output=True, text=True
        )
        return done.stdout.strip() or done.stderr

    assert (run(), run()) == ("42 0", "42 1")
    (index,) = tmp_path.rglob("*.nbi")
    index.write_bytes(b"damaged")
    assert run() == "42 0"


@pytest.mark.slow
def test_an_entry_is_compiled_again_when_code_that_it_imports_changes(tmp_path):
    program = PROGRAM.replace("@compiled_entry", "from inner import factor\n@compiled_entry").replace(
        "2 *", "factor() *"
    )
    (tmp_path / "program.py").write_text(program)
    for factor in (2, 30):
        (tmp_path / "inner.py").write_text(
            f"from nightplan.models.common.compiling import compiled\nfactor = compiled(lambda: {factor})"
        )
        assert (
            subprocess.check_output([sys.executable, tmp_path / "program.py"], text=True)
            == f"{21 * factor} 0\n"
        )
