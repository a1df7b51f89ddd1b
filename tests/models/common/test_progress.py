"""The progress tracker's clock and history, and the notice that numba compiles."""

import subprocess
import sys
from types import SimpleNamespace

from nightplan.models.common import progress as progress_module
from nightplan.models.common.progress import Progress
from nightplan.schemas.outcome import Bounds, SolveContext
from nightplan.schemas.settings import SolverSettings

ANNOUNCING = """
from nightplan.models.common.compiling import announce_compiling, compiled, compiled_entry

@compiled
def double(x):
    return 2 * x

@compiled_entry
def entry(x):
    return double(x)

with announce_compiling(print):
    entry(1)
"""


def test_a_paused_clock_counts_only_the_searches(monkeypatch):
    time, heard = SimpleNamespace(now=0, monotonic=lambda: time.now), []
    monkeypatch.setattr(progress_module, "time", time)
    progress = Progress(SolverSettings(time_limit_s=10), SolveContext(heard.append), paused=True)
    for search_s in (3, 4):
        time.now += 100
        progress.clear_history()
        with progress.running():
            time.now += search_s
            progress.record(9, 1)
            progress.record(9, 2)
            progress.record(9, 3, always=True)
    time.now += 100
    assert (progress.seconds, progress.remaining_s) == (7, 3)
    assert progress.history == (Bounds(7, 9, 1), Bounds(7, 9, 3))
    assert heard == [Bounds(3, 9, 1), Bounds(3, 9, 3), *progress.history]


def test_compiling_is_announced_once_and_loading_from_the_cache_is_not(tmp_path):
    script = tmp_path / "announcing.py"
    script.write_text(ANNOUNCING)
    outputs = [subprocess.check_output([sys.executable, script], text=True) for _ in range(2)]
    assert [each.count("Compiling") for each in outputs] == [1, 0]
