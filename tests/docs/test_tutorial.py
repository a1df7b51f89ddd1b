"""Follows docs/tutorial.md as a reader would: saves its files, and runs its commands."""

import re
import shlex
from pathlib import Path

import pytest
from support.downloads import write_downloads

TUTORIAL = (Path(__file__).parents[2] / "docs" / "tutorial.md").read_text("utf-8")


def blocks_after(words):
    """The fenced blocks that follow `words`, by the file name in those words."""
    return dict(re.findall(words.format(r"`([\w.]+)`") + r":\n\n```\w+\n(.*?)```", TUTORIAL, re.DOTALL))


def test_the_generated_downloads_have_the_layouts_that_the_tutorial_shows(tmp_path):
    write_downloads(tmp_path)
    samples = blocks_after("{} looks like this")
    assert set(samples) == {path.name for path in tmp_path.iterdir()}
    for name, sample in samples.items():
        *header, row = sample.splitlines()
        lines = (tmp_path / name).read_text("utf-8-sig").splitlines()
        assert lines[: len(header)] == header
        assert re.sub(r"-?\d+", "0", lines[len(header)]) == re.sub(r"-?\d+", "0", row)


@pytest.mark.usefixtures("prefect_server")
def test_the_tutorial_leads_from_downloads_to_a_report(nightplan, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_downloads(tmp_path)
    for name, text in blocks_after("Save this as {}").items():
        Path(name).write_text(text, "utf-8")
    for line in "".join(re.findall(r"```sh\n(.*?)```", TUTORIAL, re.DOTALL)).splitlines():
        program, *arguments = shlex.split(line)
        assert program == "nightplan"
        nightplan(*arguments)

    assert nightplan.column("SELECT hours FROM loads") == [8760] * 5
    assert nightplan.column("SELECT message FROM findings") == []
    run = nightplan.json("show", "valley")
    assert run["status"] == "optimal" and run["kpis"]["ac_violation_hours"] == 0
    assert run["kpis"]["saving_vs_nothing"] > 0
    assert (nightplan.workspace / "reports" / "runs" / f"{run['run_id']}.html").is_file()
    (evaluated,) = nightplan.column("SELECT objective FROM runs WHERE origin = 'evaluate'")
    assert evaluated == pytest.approx(run["objective"], rel=0.001)

    # More growth costs more, so the objective orders the runs.
    no_growth, as_planned, fast_growth = nightplan.column("""
        SELECT min(year) FILTER (asset = 'transformer') FROM runs LEFT JOIN feeder_plan USING (run_id)
        WHERE origin != 'evaluate' GROUP BY run_id, objective ORDER BY objective
    """)
    # With 3 % growth, 1.9 MW, 0.45 Mvar and their losses pass the substation's 2.1 MVA in year 3 at the
    # earliest. Local generation can only put that off.
    assert no_growth is None and fast_growth < as_planned and as_planned >= 3
