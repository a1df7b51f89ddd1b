import json
import os
import re
import signal
from concurrent.futures import ThreadPoolExecutor

import duckdb
import httpx
import pytest
from support.commands import PATIENCE_S, is_gone, solver_of, wait_for, write_feeder, write_hours

pytestmark = pytest.mark.slow


def test_serve_takes_in_a_new_file_then_finds_nothing_to_do(nightplan, tmp_path):
    study = write_feeder(tmp_path / "study")
    broken = write_feeder(tmp_path / "broken")
    broken.write_text(broken.read_text().replace("village", "north/south"))
    (broken.parent / "buses.csv").write_text("nonsense")
    every_10_s = ("--cron", "* * * * * */10", "--port", 0, "--json")
    serve = nightplan.start(
        "serve", study, broken, *every_10_s, own_server=True, PREFECT_RUNNER_POLL_FREQUENCY="1"
    )
    threads = ThreadPoolExecutor()
    errors = threads.submit(serve.stderr.read)
    try:
        api = json.loads("".join(iter(lambda: serve.stdout.readline().strip("}\n"), "")) + "}")["api_url"]

        def ask(things):
            assert not is_gone(serve), errors.result()
            return httpx.post(f"{api}/{things}/filter", json={}, timeout=PATIENCE_S).json()

        def summaries(words):
            return [each for each in ask("artifacts") if words in each["data"]]

        assert api.startswith("http://127.0.0.1:")
        assert "<html" in httpx.get(api.removesuffix("api"), timeout=PATIENCE_S).text
        assert len(ask("deployments")) == 4
        wait_for(lambda: summaries("north/south"))
        # Its failure is shown; more of them would only keep the machine busy.
        for deployment in ask("deployments"):
            if deployment["name"] != "village":
                httpx.delete(f"{api}/deployments/{deployment['id']}", timeout=PATIENCE_S)
        wait_for(lambda: summaries("village"))
        write_hours(study.parent / "history" / "new.csv", "2024-01-01", 1)
        second = wait_for(lambda: nightplan.json("runs", "--study", "village")[:-1])[0]
        wait_for(lambda: summaries(f"Nothing has changed since run `{second['run_id']}`"))

        children = serve.children(recursive=True)
        serve.send_signal(signal.SIGTERM)
        assert serve.wait(PATIENCE_S) == 0, errors.result()
        wait_for(lambda: all(map(is_gone, children)))
    finally:
        if not is_gone(serve):
            serve.kill()
        threads.shutdown()
    assert "buses.csv" in errors.result()
    assert not re.search(r"in (checked_study|conclude)\n", errors.result()), "bad data needs no traceback"
    assert second["last_data_utc"] == "2024-01-01T23:00:00Z"
    assert nightplan.column("SELECT count(*) FROM runs WHERE status = 'optimal'") == [2]
    assert nightplan.column("SELECT run_id FROM latest_runs") == [second["run_id"]]
    assert "buses.csv" in nightplan.json("runs", "--study", "north/south")[-1]["error"]


def test_ctrl_c_ends_serve_with_its_children_and_stores_the_run_as_failed(nightplan, tmp_path):
    every_5_s = ("--cron", "* * * * * */5", "--port", 0)
    study = write_feeder(tmp_path / "study")
    serve = nightplan.start("serve", study, *every_5_s, own_server=True, PREFECT_RUNNER_POLL_FREQUENCY="1")
    try:
        wait_for(lambda: solver_of(serve)).suspend()
        children = serve.children(recursive=True)
        os.killpg(serve.pid, signal.SIGINT)  # as a terminal does
        _, errors = serve.communicate(timeout=PATIENCE_S)
    finally:
        if not is_gone(serve):
            serve.kill()
    assert serve.returncode == 0, errors
    wait_for(lambda: all(map(is_gone, children)))
    with duckdb.connect(nightplan.workspace / "feeds" / "nightplan.duckdb", read_only=True) as feed:
        assert feed.sql("SELECT status FROM runs").fetchall() == [("failed",)]
