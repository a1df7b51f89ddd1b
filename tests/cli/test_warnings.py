from dataclasses import replace
from pathlib import Path

import pytest
from support.commands import write_feeder

from nightplan import open_results
from nightplan.tasks import stages

WARNING = "Bus <c> falls to 0.93 pu in year 2."


@pytest.mark.slow
def test_a_warning_comes_first_and_fails_a_strict_command(nightplan, tmp_path, monkeypatch):
    study, plan, store = write_feeder(tmp_path), tmp_path / "plan.csv", stages.store
    plan.write_text("year,bus,asset,units\n1,a,transformer,3\n")

    def evaluate(*options, code, **verdict):
        monkeypatch.setattr(
            stages, "store", lambda attempt, outcome: store(attempt, replace(outcome, **verdict))
        )
        return nightplan("evaluate", study, plan, *options, code=code)

    evaluate("--strict", code=0, ac_check="passed", warnings=())
    assert "AC check was not run" in evaluate("--strict", code=1, ac_check=None, warnings=()).err
    run = evaluate("--strict", "--json", code=1, ac_check="failed", warnings=(WARNING,)).json
    assert (run["ac_check"], run["warnings"], run["notes"][0]) == ("failed", [WARNING], WARNING)
    shown = nightplan("show", run["run_id"]).out
    assert "but the AC check failed" in shown and shown.index(WARNING) < shown.index(run["summary"])
    report = Path(nightplan.json("report", run["run_id"])["path"]).read_text("utf-8")
    assert report.index("Bus &lt;c&gt; falls") < report.index('<p class="summary">')
    assert open_results(nightplan.workspace).result(run["run_id"]).warnings == [WARNING]
