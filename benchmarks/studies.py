"""Where the benchmarks find their studies, and how they load them."""

from pathlib import Path

from nightplan.api.planning import load_study, with_scenarios

__all__ = ["ROOT", "SHARED", "load_study", "with_scenarios"]

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
