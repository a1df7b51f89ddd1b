from datetime import UTC, datetime, timedelta

import pytest
from support.warehouses import add_run

from nightplan import InputError, open_results


def test_a_folder_without_results_is_refused_and_not_made(workspace):
    with pytest.raises(InputError, match="no results are published"):
        open_results(workspace)
    assert not workspace.exists()


def test_queries_give_frames_and_see_later_runs(workspace):
    add_run(workspace)
    with open_results(str(workspace)) as results:
        assert results.query("SELECT units FROM feeder_plan WHERE bus = ?", ["b"]).rows() == [(2,)]
        failed = add_run(workspace, status="failed")
        open_results(workspace)  # publishes it, as any command would
        assert results.result("latest").summary == results.result(failed).summary == "It broke."
        assert results.result("village").plan[:, :4].rows() == [(1, "b", "wind", 2)]
        assert {"runs", "feeder_plan"} <= set(results.views)
        assert results.query("PIVOT kpis ON name USING sum(value) GROUP BY run_id")["cost"].item() == 7.5
        odd = results.query("SELECT 1 a, 2 a, TIMESTAMP '2024-01-01' b, INTERVAL 25 HOUR c")
    assert odd.to_dicts() == [
        {"a": 1, "a_1": 2, "b": datetime(2024, 1, 1, tzinfo=UTC), "c": timedelta(hours=25)}
    ]


@pytest.mark.parametrize("sql", ["DELETE FROM runs", "FROM run", "SELECT ?", "SELECT 'a'::INT FROM runs"])
def test_a_wrong_or_writing_query_is_an_input_error(workspace, sql):
    add_run(workspace)
    with pytest.raises(InputError):
        open_results(workspace).query(sql)
