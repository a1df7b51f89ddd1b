"""JSON, XML, NEM12 and NetCDF in the shapes that publishers use, with made-up values."""

import io
import json
import zipfile
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from nightplan.schemas.errors import InputError

START = datetime(2024, 1, 15, tzinfo=UTC)
VALUES = np.random.default_rng(0).integers(10, 99, 24).tolist()
ISO = [(START + timedelta(hours=n)).isoformat() for n in range(25)]
UNIX = [int(START.timestamp()) + 3600 * n for n in range(25)]
PAIRS = list(zip(ISO, VALUES, strict=False))
MW = {"unit": "MW"}


def assert_values(reading, values=VALUES, start=START):
    assert reading.series.hours["value"].to_list() == pytest.approx(values)
    assert reading.series.hours["time_utc"][0] == start


JSON = {
    "records": ([{"time": time, "load_mw": value} for time, value in PAIRS], {}),
    "records with the unit at the top": (
        {"id": 7, "Units": "MW", "tags": ["a"], "data": [{"value": v, "start": t} for t, v in PAIRS]},
        {},
    ),
    "nested records with quality": (
        {
            "Items": [
                {"Timestamp": t, "Value": v, "UnitsAbbreviation": "MW", "Good": True, "Questionable": False}
                for t, v in PAIRS
            ]
            + [{"Timestamp": ISO[24], "Value": {"Name": "I/O Timeout", "Value": 246}, "Good": False}]
        },
        {"column": "Value"},
    ),
    "columns with their units beside them": (
        {
            "utc_offset_seconds": 0,
            "hourly_units": {"time": "iso8601", "p": "MW"},
            "hourly": {"time": [t[:16] for t in ISO[:24]], "p": VALUES},
        },
        {},
    ),
    "series beside shared times": (
        {
            "unix_seconds": UNIX[:24],
            "types": [{"name": "Wind", "data": [1] * 24}, {"name": "Load", "data": VALUES}],
        },
        MW,
    ),
    "pairs": (
        {"meta": {"version": 1}, "series": [[1000 * t, v] for t, v in zip(UNIX, VALUES, strict=False)]},
        MW,
    ),
    "pairs with the time last": (
        [{"target": "f1", "datapoints": [[v, t] for t, v in zip(UNIX, VALUES, strict=False)]}],
        MW,
    ),
    "pairs for several meters": (
        {
            "data": {
                "result": [
                    {
                        "metric": {"name": name},
                        "values": [[t, str(v * k)] for t, v in zip(UNIX, VALUES, strict=False)],
                    }
                    for k, name in enumerate("ab")
                ]
            }
        },
        {"where": "metric.name=b", **MW},
    ),
    "rows under column names": (
        {
            "results": [
                {
                    "series": [
                        {
                            "name": "p",
                            "columns": ["time", "kv", "mw"],
                            "values": [[t, 11, v] for t, v in PAIRS],
                        }
                    ]
                }
            ]
        },
        {},
    ),
    "rows under a header": ([["time", "MW"], *PAIRS], {}),
    "a frame split by pandas": ({"columns": ["MW"], "index": ISO[:24], "data": [[v] for v in VALUES]}, {}),
    "values by time": (
        {"parameter": {"load": dict(PAIRS), "other": dict(PAIRS)}, "parameters": {"load": {"units": "MW"}}},
        {},
    ),
    "records by time": ({t: {"MW": v} for t, v in PAIRS}, {}),
    "a list for each day": (
        {
            "days": [
                {"date": "2024-01-15", "part": n, "hours": [{"at": t, "MW": v} for t, v in PAIRS[n : n + 12]]}
                for n in (0, 12)
            ]
        },
        {"column": "MW"},
    ),
    "a start and a resolution": ({"start": ISO[0], "resolution": "PT1H", "unit": "MW", "values": VALUES}, {}),
    "positions": (
        {
            "Period": [
                {
                    "resolution": "PT60M",
                    "timeInterval": {"start": ISO[n], "end": ISO[n + 12]},
                    "Point": [{"position": str(k + 1), "quantity": VALUES[n + k]} for k in range(12)],
                }
                for n in (0, 12)
            ]
        },
        MW,
    ),
}


@pytest.mark.parametrize("name", JSON)
def test_json(read, name):
    document, options = JSON[name]
    assert_values(read(json.dumps(document), **options))


def test_json_lines(read):
    assert_values(read("\n".join(json.dumps({"ts": t, "MW": v}) for t, v in zip(UNIX, VALUES, strict=False))))


def market(*series):
    return f'<?xml version="1.0"?><GL_MarketDocument xmlns="urn:x">{"".join(series)}</GL_MarketDocument>'


def series(points, curve="A01", plant="B16"):
    points = "".join(f"<Point><position>{n}</position><quantity>{v}</quantity></Point>" for n, v in points)
    return (
        f"<TimeSeries><quantity_Measure_Unit.name>MAW</quantity_Measure_Unit.name><curveType>{curve}</curveType>"
        f"<MktPSRType><psrType>{plant}</psrType></MktPSRType><Period><timeInterval><start>2024-01-15T00:00Z</start>"
        f"<end>2024-01-15T04:00Z</end></timeInterval><resolution>PT60M</resolution>{points}</Period></TimeSeries>"
    )


def test_a_market_documents_points_hold_only_on_a_curve_of_type_a03(read):
    assert_values(read(market(series([(1, 5), (3, 7)], "A03"))), [5, 5, 7, 7])
    assert_values(read(market(series([(1, 5), (3, 7)]))), [5, 7])


def test_a_market_documents_series_are_told_apart(read):
    content = market(series([(1, 5)], "A03"), series([(1, 2)], "A03", "B19"))
    assert_values(read(content, where="psrType=B19"), [2] * 4)
    with pytest.raises(InputError, match="psrType=B16"):
        read(content)


def green_button():
    def entry(links, content):
        links = "".join(f"<link rel={rel!r} href={href!r}/>" for rel, href in links)
        return f"<entry>{links}<content>{content}</content></entry>"

    entries = []
    for flow, power in ((1, 6), (19, 3)):
        codes = f"<flowDirection>{flow}</flowDirection><uom>72</uom>"
        codes += f"<powerOfTenMultiplier>{power}</powerOfTenMultiplier>"
        entries.insert(0, entry([("self", f"Type/{flow}")], f"<ReadingType>{codes}</ReadingType>"))
        entries.append(
            entry([("related", f"Type/{flow}"), ("related", f"Reading/{flow}/Block")], "<MeterReading/>")
        )
        readings = "".join(
            f"<IntervalReading><timePeriod><duration>3600</duration><start>{t}</start></timePeriod><value>{v}</value></IntervalReading>"
            for t, v in zip(UNIX, VALUES, strict=False)
        )
        entries.append(entry([("up", f"Reading/{flow}/Block")], f"<IntervalBlock>{readings}</IntervalBlock>"))
    return f'<feed xmlns="http://www.w3.org/2005/Atom">{"".join(entries)}</feed>'


def test_green_buttons_blocks_follow_their_links_also_in_a_zip(read):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as opened:
        opened.writestr("usage.xml", green_button())
        opened.writestr("style.xslt", "<x/>")
    assert_values(read(archive.getvalue(), where="direction=import"))
    assert_values(read(green_button(), "net_demand", combine="sum"), [0.999 * each for each in VALUES])


def test_other_xml_with_records(read):
    rows = "".join(f'<row at="{time}"><MW>{value}</MW></row>' for time, value in PAIRS)
    assert_values(read(f"<export><site>North</site>{rows}</export>"))


def nem12(*records):
    return "\n".join(["100,NEM12,202401200000,MDP,RETAIL", *records, "900"])


def channel(suffix="E1", minutes=30, nmi="NMI0000001"):
    return f"200,{nmi},E1B1,1,{suffix},N1,M1,MWH,{minutes},"


def day(count=48, flag="A", factor=1, updated="20240116000000"):
    values = np.repeat(VALUES, count // 24) * 24 / count * factor
    return f"300,20240115,{','.join(map(str, values))},{flag},,,{updated},"


MARKET_MIDNIGHT = START - timedelta(hours=10)


def test_nem12_channels_of_different_intervals(read):
    content = nem12(
        channel(),
        day(),
        channel("B1", 15),
        day(96, factor=0.25),
        channel("Q1").replace("MWH", "kVArh"),
        day(),
    )
    assert_values(read(content, column="E1"), start=MARKET_MIDNIGHT)
    net = read(content, "net_demand", column=["E1", "B1"], combine="sum")
    assert_values(net, [0.75 * each for each in VALUES], MARKET_MIDNIGHT)


def test_nem12_keeps_a_days_latest_version_and_leaves_out_null_intervals(read):
    corrected = [day(flag="V", updated="20240118000000"), "400,1,44,A,,", "400,45,48,N,,"]
    assert_values(read(nem12(channel(), *corrected, day(factor=9))), VALUES[:22], MARKET_MIDNIGHT)


def test_nem12_sums_its_nmis(read):
    content = nem12(channel(), day(), channel(nmi="NMI0000002"), day(factor=2))
    assert_values(read(content, combine="sum"), [3 * each for each in VALUES], MARKET_MIDNIGHT)


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_netcdf_with_packed_values_on_a_grid(read, tmp_path, form):
    netcdf = pytest.importorskip("netCDF4")
    with netcdf.Dataset(tmp_path / "era5.nc", "w", format=form) as dataset:
        for name, cells in {"time": range(1, 25), "latitude": [52.25, 52.5], "longitude": [13.5]}.items():
            dataset.createDimension(name, len(cells))
            dataset.createVariable(name, "f4", name)[:] = cells
        dataset["time"].units = "hours since 2024-01-15 00:00:00"
        radiation = dataset.createVariable("ssrd", "i2", ("time", "latitude", "longitude"), fill_value=-1)
        radiation.units, radiation.scale_factor = "J m**-2", 3600.0
        radiation[:, 0, 0] = 0
        radiation[:23, 1, 0] = np.array(VALUES[:23]) * 3600
    content = (tmp_path / "era5.nc").read_bytes()
    assert_values(read(content, "irradiance", where="latitude=52.5"), VALUES[:23])
    with pytest.raises(InputError, match="--where"):
        read(content, "irradiance")
    with pytest.raises(InputError, match="NetCDF"):
        read(content[:40], "irradiance")


REFUSALS = {
    "JSON is faulty or cut off": json.dumps(JSON["records"][0])[:-30],
    "it says 'error: no such key'": '{"error": "no such key"}',
    "nested too deeply": "[" * 100_000,
    "XML defines entities": '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>',
    "XML is faulty or cut off": market(series([(1, 5)]))[:-9],
    "position lies outside": market(series([(9, 5)])),
    "refusal, not data: 'No data'": (
        "<Acknowledgement_MarketDocument><Reason><text>No data</text></Reason>"
        "</Acknowledgement_MarketDocument>"
    ),
    "row 3: the record 300 does not have 48 values": nem12(channel(), day(96)),
    "record 900 is missing": nem12(channel(), day())[:-4],
    "NEM13": "100,NEM13,202401200000,MDP,RETAIL\n250,NMI0000001\n900",
}


@pytest.mark.parametrize("message", REFUSALS)
def test_a_refusal_names_the_cause(read, message):
    with pytest.raises(InputError) as error:
        read(REFUSALS[message])
    assert message in str(error.value)
