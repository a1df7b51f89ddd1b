"""Nights that fetch their own data, from a real PostgreSQL and from web and S3 servers."""

from contextlib import contextmanager

import httpx
import polars as pl
import pytest
from support.commands import PATIENCE_S, write_feeder, write_hours
from support.servers import pipe_in

pytestmark = pytest.mark.usefixtures("prefect_server")

DEMAND = 'history.demand = { file = "history/*.csv", column = "demand", unit = "MW" }'
CORRECTED = "2024-01-01T12:00:00Z"


class Database:
    def __init__(self, request):
        self.server = server = request.getfixturevalue("postgres")
        server.execute("CREATE TABLE readings (time timestamptz, demand float8)")
        server.execute(
            "CREATE TABLE buses (bus, p_kw, q_kvar) AS VALUES ('a', 0, 0), ('b', 600, 100), ('c', 500, 100)"
        )
        self.demand = f'file = "{server.url}", query = "SELECT * FROM readings WHERE time >= :since"'
        self.buses = f'{{ file = "{server.url}", query = "SELECT * FROM buses" }}'

    def hold(self, rows):
        self.server.execute("TRUNCATE readings")
        columns = [rows[name].to_list() for name in ("time", "demand")]
        self.server.execute(
            "INSERT INTO readings SELECT * FROM unnest(%s::timestamptz[], %s::float8[])", columns
        )

    @contextmanager
    def down(self):
        self.server.stop()
        try:
            yield
        finally:
            self.server.start()


class Web:
    def __init__(self, request):
        from prefect.blocks.system import Secret

        self.server = request.getfixturevalue("web")
        Secret(value="s3cr3t-of-the-block").save("scada-token", overwrite=True)
        url = self.server.url.replace("//", "//me:s3cr3t-written-out@")
        self.demand = f'file = "{url}/load?from={{since}}&token=${{block:scada-token}}"'
        self.buses = f'"{url}/buses"'
        self.server.pages["/buses"] = "bus,p_kw,q_kvar\na,0,0\nb,600,100\nc,500,100\n"

    def hold(self, rows):
        def answer(request):
            assert request.parameters["token"] == "s3cr3t-of-the-block"
            request.send(rows.filter(pl.col("time") >= request.parameters["from"]).write_csv())

        self.server.pages["/load"] = answer

    @contextmanager
    def down(self):
        self.server.pages["/load"] = lambda request: request.send(request.path, 503)
        yield


class Store:
    def __init__(self, request):
        self.server = request.getfixturevalue("s3")
        self.demand = f'file = "s3://meters/load/", endpoint = "{self.server.url}"'
        self.buses = f'{{ file = "s3://meters/buses.csv", endpoint = "{self.server.url}" }}'
        self.server.put("buses.csv", "bus,p_kw,q_kvar\na,0,0\nb,600,100\nc,500,100\n")

    def hold(self, rows):
        for (year,), part in rows.group_by(pl.col("time").str.head(4)):
            self.server.put(f"load/{year}.csv", part.write_csv())

    @contextmanager
    def down(self):
        self.server.close()
        yield


@pytest.mark.parametrize("kind", [Database, Web, Store])
def test_nights(kind, request, nightplan, tmp_path, prefect_server):
    source, study = kind(request), write_feeder(tmp_path / "study")
    text = study.read_text().replace(DEMAND, f'history.demand = {{ {source.demand}, unit = "MW" }}')
    study.write_text(text.replace('"buses.csv"', source.buses).replace("years = 2", "years = 1"))
    rows = pl.read_csv(write_hours(tmp_path / "all.csv", "2023-01-01", 367)).drop("price")
    shown = []

    def night(day, code=0):
        shown.append(nightplan("run", study, "--nightly", "--as-of", f"2024-01-0{day}", "--json", code=code))
        return shown[-1].json

    def loads():
        return nightplan.json("query", "FROM loads WHERE series = 'village/demand' ORDER BY load_id")

    source.hold(rows.head(366 * 24))
    first = night(2)
    assert first["status"] == "optimal"
    if kind is Database:
        assert night(2)["run_id"] == first["run_id"]

    source.hold(rows.with_columns(demand=pl.when(time=CORRECTED).then(3.0).otherwise("demand")))
    second, load = night(3), loads()[-1]
    assert second["status"] == "optimal" and second["run_id"] != first["run_id"]
    assert (load["new_hours"], load["corrected_hours"], load["withdrawn_hours"]) == (24, 1, 0)
    assert load["hours"] == (367 * 24 if kind is Store else 72 + 1 + 24)
    versions = f"SELECT value FROM history_versions WHERE time_utc = '{CORRECTED}'"
    old = rows.filter(time=CORRECTED)["demand"].item()
    assert nightplan.column(f"{versions} ORDER BY load_id") == [old, 3]

    with source.down():
        failed = night(4, code=1)
    assert failed["status"] == "failed" and "could not be fetched in 3 tries" in failed["error"]
    assert nightplan.column("SELECT run_id FROM latest_runs") == [second["run_id"]]
    assert loads()[-1] == load

    told = {
        things: httpx.post(
            f"{prefect_server}/{things}/filter", json={"sort": sort, "limit": 60}, timeout=PATIENCE_S
        )
        for things, sort in {
            "flow_runs": "START_TIME_DESC",
            "task_runs": "END_TIME_DESC",
            "artifacts": "CREATED_DESC",
        }.items()
    }
    assert told["flow_runs"].json()[0]["state_type"] == "FAILED"
    texts = [each.raise_for_status().text for each in told.values()] + [each.out + each.err for each in shown]
    texts += [nightplan("query", f"FROM {view}", "--json").out for view in ("runs", "run_inputs", "loads")]
    texts += [path.read_text("latin-1") for path in nightplan.workspace.rglob("*") if path.is_file()]
    assert not any("s3cr3t" in text for text in texts)


def test_the_check_and_the_flow_share_one_reply(nightplan, tmp_path, web, monkeypatch):
    study = write_feeder(tmp_path / "study")
    pipe_in(monkeypatch, (study.parent / "history" / "2023.csv").read_bytes())
    web.pages["/buses"] = (study.parent / "buses.csv").read_bytes()
    changes = ["history.demand.file=-", "history.price.file=-", f"network.buses={web.url}/buses"]
    assert nightplan.json("run", study, *(f"--set={each}" for each in changes))["status"] == "optimal"
    assert len(web.requests) == 1
    assert set(nightplan.column("SELECT files FROM loads")) == {'["standard input"]'}
