"""What a night asks a source for, plans from and stores. Nothing is solved."""

import json
import sqlite3
from contextlib import closing
from datetime import date, datetime
from itertools import accumulate

import pytest
from support.commands import write_feeder
from support.fetches import START, as_csv, readings
from support.servers import pipe_in

from nightplan.readers.sources.transfer import SourceError
from nightplan.tasks.inputs import gather_inputs, read_study, regather_dated
from nightplan.warehouse.history import read_series, store_reading


class Meter:
    """A web service with readings, and a study that takes its demand from there."""

    def __init__(self, web, folder, workspace):
        self.web, self.study, self.workspace, self.rows = web, write_feeder(folder), workspace, {}
        web.pages["/"] = self._answer

    def _answer(self, request):
        limits = {
            name: datetime.fromisoformat(text) for name, text in request.parameters.items() if "Z" in text
        }
        tests = {"from": datetime.__ge__, "after": datetime.__gt__, "before": datetime.__lt__}
        wanted = [
            time for time in sorted(self.rows) if all(tests[name](time, at) for name, at in limits.items())
        ]
        request.send(as_csv({time: self.rows[time] for time in wanted}))

    def inputs(self, parameters="", as_of=None, **options):
        demand = {"file": f"{self.web.url}/?{parameters}", **options}
        return gather_inputs(self.workspace, read_study(self.study, {"history": {"demand": demand}}), as_of)

    def night(self, *arguments, **options):
        """Returns the values that the night would plan from."""
        inputs = self.inputs(*arguments, **options)
        assert inputs.faults == []
        self.history = history = inputs.history["demand"]
        if history.reading:
            self.load = store_reading(self.workspace, history.name, history.reading, **vars(history.arrival))
        return history.series.hours["value"].to_list()

    @property
    def stored(self):
        return read_series(self.workspace, self.history.name).series.hours["value"].to_list()

    @property
    def asked(self):
        return self.web.requests[-1].parameters


@pytest.fixture
def meter(web, tmp_path, workspace):
    return Meter(web, tmp_path / "study", workspace)


def test_new_hours_are_added_and_a_correction_can_be_taken_back(meter):
    def night(**options):
        return meter.night("from={since}", overlap_hours=2, **options)

    meter.rows = readings([1, 2, 3, 4, 5])
    assert night() == [1, 2, 3, 4, 5] and meter.asked == {"from": "1970-01-01T00:00:00Z"}
    meter.rows = readings([9, 2, 3, 4, 5, 6])
    assert night() == [1, 2, 3, 4, 5, 6] and meter.asked == {"from": "2024-01-01T02:00:00Z"}
    for value in (5, 7, 5):
        meter.rows |= readings([value], first=4)
        assert night() == meter.stored == [1, 2, 3, 4, value, 6]
    assert night() and meter.load.known
    del meter.rows[min(readings([0], first=1))]
    assert night(fetch_all=True) == meter.stored == [9, 3, 4, 5, 6]


@pytest.mark.parametrize("parameters", ["after={last_hour}", "from={last_hour}", "after={since}"])
@pytest.mark.parametrize("stamp", ["start", "end"])
def test_quarter_hours_fetched_in_pieces_give_the_hours_of_the_whole(meter, parameters, stamp):
    values = [(7 * step) % 11 + 1 for step in range(28)]
    for count in (10, 11, 17, 28):
        meter.rows = readings(values[:count], minutes=15, first=stamp == "end")
        planned = meter.night(parameters, stamp=stamp, overlap_hours=1)
    assert planned == meter.stored == [sum(values[at : at + 4]) / 4 for at in range(0, 28, 4)]


def test_a_register_and_values_stored_on_change_can_be_fetched_in_pieces(meter):
    def planned(rows, **options):
        for count in (len(rows) // 3, len(rows) // 2, len(rows)):
            meter.rows = dict([*rows.items()][:count])
            values = meter.night("from={since}", overlap_hours=6, allow_shrinking=True, **options)
        return values

    use = [(7 * step) % 11 + 1 for step in range(96)]
    register = readings(accumulate(use, initial=5000), minutes=15)
    assert planned(register, cumulative=True, unit="MWh") == [sum(use[at : at + 4]) for at in range(0, 96, 4)]
    changes = readings(use[:30], minutes=100)
    by_minute = [value for value in use[:29] for _ in range(100)]
    hourly = [sum(by_minute[at : at + 60]) / 60 for at in range(0, 48 * 60, 60)]
    assert planned(changes, hold=True)[:48] == pytest.approx(hourly)


def test_json_may_have_no_rows_too(meter):
    rows = [{"time": f"{time:%FT%TZ}", "load_mw": mw} for time, mw in readings([3, 1, 2]).items()]
    for reply in (rows, []):
        meter.web.pages["/"] = json.dumps({"count": len(reply), "data": reply})
        assert meter.night("after={last_hour}", column="load_mw") == [3, 1, 2]


def test_no_rows_mean_nothing_new_only_where_none_were_due(meter):
    with pytest.raises(SourceError, match="no rows"):
        meter.night("after={last_hour}")
    meter.rows = readings([1, 2, 3])
    assert meter.night("after={last_hour}") == meter.night("after={last_hour}") == [1, 2, 3]
    meter.rows = readings([1, 2, 3, 4])
    assert meter.night("after={last_hour}") == [1, 2, 3, 4]
    meter.rows |= readings([8, 9], first=7)
    meter.night("after={last_hour}")
    assert [each.hours for each in meter.history.reading.findings if each.check == "fetch_gap"] == [3]
    meter.night("from={since}")
    meter.rows = {}
    with pytest.raises(SourceError, match="no rows"):
        meter.night("from={since}")


def test_a_whole_reply_may_roll_on_but_not_shrink(meter):
    meter.rows = readings([1] * 100)
    meter.night()
    meter.rows = readings([2] * 100, first=48)
    assert meter.night() == [2] * 100
    for rows in (readings([2] * 99, first=48), readings([2] * 60, first=88), {}):
        meter.rows = rows
        with pytest.raises(SourceError, match="stored data is unchanged"):
            meter.night()
    assert meter.stored == [2] * 100
    meter.rows = readings([3] * 5)
    assert meter.night(allow_shrinking=True) == meter.stored == [3] * 5


def test_a_half_written_file_on_a_server_changes_no_stored_hour(meter):
    meter.web.pages["/"] = text = as_csv(readings([1, 2, 3.25]))
    meter.night()
    meter.web.pages["/"] = text[:-2]
    with pytest.raises(SourceError, match="last line has no end"):
        meter.night()
    meter.web.pages["/"] = text[:-2] + "1"
    assert meter.night() == [1, 2, 3.21]


def test_another_query_does_not_continue_the_old_hours(meter):
    meter.rows = readings([1] * 100)
    meter.night("from={since}&id=10Y1001A1001A83F000001")
    meter.rows = readings([2] * 100)
    assert meter.night("from={since}&id=10Y1001A1001A83F000002") == meter.stored == [2] * 100
    meter.night("from={since}&id=10Y1001A1001A83F000002", timeout_s=9)
    assert meter.asked["from"] == "2024-01-02T03:00:00Z"


def test_a_reply_that_changes_most_repeated_hours_is_reported(meter):
    for value, changed in [(1, []), (1.01, []), (1000, [73])]:
        meter.rows = readings([value] * 100)
        meter.night("from={since}")
        assert [each.hours for each in meter.history.reading.findings if "fetch" in each.check] == changed


def test_two_sources_that_were_read_side_by_side_are_not_mixed(meter):
    meter.rows = readings([1] * 100)
    meter.night("from={since}")
    meter.rows = readings([1] * 101)
    waiting = meter.inputs("from={since}").history["demand"]
    meter.rows = readings([2] * 101)
    meter.night("from={since}&id=2")
    store_reading(meter.workspace, waiting.name, waiting.reading, **vars(waiting.arrival))
    assert meter.stored == [1] * 101


def test_a_few_new_rows_are_read_as_the_first_reply_was(meter):
    rows = [f"2024-01-01 {hour:02}:00,{hour}\n" for hour in range(1, 25)]
    meter.web.pages["/"] = "time,load [MW]\n" + "".join(rows)
    meter.night("after={last_hour}", timezone="UTC")
    meter.web.pages["/"] = "time,load [MW]\n2024-01-02 01:00,25\n2024-01-02 02:00,26\n"
    meter.night("after={last_hour}", timezone="UTC")
    assert meter.history.series.hours.rows() == list(readings(range(1, 27)).items())
    meter.web.pages["/"] = "time,forecast [MW]\n2024-01-02 03:00,9\n"
    assert "were in 'load [MW]'" in str(meter.inputs("after={last_hour}", timezone="UTC").faults[0])


def test_a_named_series_continues_an_ingested_archive(meter, nightplan, tmp_path):
    (tmp_path / "old.csv").write_text(as_csv(readings([1, 2, 3])))
    nightplan("ingest", tmp_path / "old.csv", "--series", "north", "--kind", "demand")
    meter.rows = readings([4, 5], first=3)
    assert meter.night("after={last_hour}", series="north") == meter.stored == [1, 2, 3, 4, 5]


@pytest.mark.parametrize("parameters", ["before={until}", "from={since}&before={until}"])
def test_a_past_date_leaves_the_later_hours_alone(meter, parameters):
    meter.rows = readings(range(1, 241))
    meter.night(parameters, date(2024, 1, 11))
    assert meter.night(parameters, date(2024, 1, 6))[:120] == list(range(1, 121))
    assert meter.asked["before"] == "2024-01-06T00:00:00Z" and meter.asked.get("from", "") < "2024-01-06"
    assert meter.stored == meter.night(parameters, date(2024, 1, 11)) == list(range(1, 241))


def test_a_backfill_asks_again_for_what_depends_on_the_date(meter, tmp_path):
    with closing(sqlite3.connect(tmp_path / "study" / "gis.db")) as gis:
        gis.executescript(
            "CREATE TABLE nodes (id, p_kw, built);"
            "INSERT INTO nodes VALUES ('a', 0, '2020'), ('b', 1.234, '2020'), (7, 5, '2024-01-03')"
        )
    buses = {
        "file": "gis.db",
        "query": "SELECT id AS bus, p_kw, 0 AS q_kvar FROM nodes WHERE built <= :as_of",
    }
    history = {"demand": {"file": meter.web.url + "/?before={until}"}}
    meter.rows = readings([1] * 100)
    settings = read_study(meter.study, {"network.buses": buses, "history": history})
    last = gather_inputs(meter.workspace, settings, date(2024, 1, 4))
    first = regather_dated(meter.workspace, last, date(2024, 1, 2))
    assert last.tables["buses"].select("bus", "p_kw").rows() == [("a", 0), ("b", 1.234), ("7", 5)]
    assert first.tables["buses"]["bus"].to_list() == ["a", "b"]
    assert [each.history["demand"].series.hours.height for each in (first, last)] == [24, 72]


def test_a_fault_names_the_source_and_no_secret_that_it_repeats(meter, monkeypatch):
    monkeypatch.setenv("TOKEN", "s3cr3t-token")
    meter.rows = readings([1] * 30 + ["s3cr3t-token", 1])
    (fault,) = meter.inputs("t=${TOKEN}").faults
    assert fault.place == meter.web.url + "/?t=${TOKEN}, row 32" and "s3cr3t" not in str(fault)


def test_the_meters_of_a_wide_table_are_fetched_too(meter):
    def night(text):
        meter.web.pages["/"] = text
        source = {"file": meter.web.url, "unit": "MW"}
        history = gather_inputs(
            meter.workspace, read_study(meter.study, {"history": {"loads": source}})
        ).history
        store_reading(
            meter.workspace, "village/loads", history["loads"].reading, **vars(history["loads"].arrival)
        )
        return history["loads"].series.hours.drop("time_utc").rows()

    assert night("time,b,c\n2024-01-01T00:00Z,1,2\n2024-01-01T01:00Z,3,4\n") == [(3, 1, 2), (7, 3, 4)]
    with pytest.raises(SourceError, match="lacks the stored meters 'c'"):
        night("time,b\n2024-01-01T00:00Z,1\n2024-01-01T01:00Z,3\n")


def test_ingest_takes_a_query_and_says_when_nothing_is_new(nightplan, tmp_path):
    with closing(sqlite3.connect(path := tmp_path / "scada.db")) as scada:
        scada.execute("CREATE TABLE readings (time, kw)")
        scada.executemany(
            "INSERT INTO readings VALUES (?, 500)", [[START.timestamp() + 3600 * n] for n in range(3)]
        )
        scada.commit()
    query = "SELECT datetime(time, 'unixepoch') AS time, kw FROM readings WHERE time > unixepoch(:last_hour)"
    options = ("--query", query, "--series", "a", "--kind", "demand", "--unit", "kW", "--timezone", "UTC")
    loads = [nightplan.json("ingest", path, *options) for _ in range(2)]
    assert [(each["new_hours"], each["known"], each["mean"]) for each in loads] == [
        (3, False, 0.5),
        (0, True, 0.5),
    ]


def test_a_pipe_that_broke_off_changes_no_stored_hour(nightplan, monkeypatch):
    text, arguments = (
        as_csv(readings([1.25, 2.25, 3.25])).encode(),
        ("ingest", "-", "--series", "a", "--kind", "demand"),
    )
    pipe_in(monkeypatch, text[:-1])
    assert "ends within a line" in nightplan(*arguments).err
    for cut, flags in [(text[:-2], []), (b"", []), (text.rpartition(b"2024")[0], ["--replace"])]:
        pipe_in(monkeypatch, cut)
        assert "stored data is unchanged" in nightplan(*arguments, *flags, code=1).err
    assert nightplan.column("SELECT value FROM history ORDER BY time_utc") == [1.25, 2.25, 3.25]
