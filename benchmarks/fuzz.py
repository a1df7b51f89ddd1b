"""Fuzzes the parsers of series, NEM12, JSON, XML and MATLAB files. Any input must be read or refused.

uv run --with atheris python benchmarks/fuzz.py series|nem12|json|xml|matlab [--seconds 120] [--corpus FOLDER]

An error other than `InputError` is printed once for each place in the code, its input is kept in the corpus
folder as `failure-N`, and the run goes on. An input that takes more than 20 seconds stops the run.
"""

import argparse
import json
import os
import random
import re
import sys
import tempfile
import time
import traceback
import warnings
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["nightplan"]):
    from nightplan.readers.networks.matpower import read_matpower
    from nightplan.readers.series.history import read_history
    from nightplan.schemas.errors import InputError
    from nightplan.schemas.history import HistorySource

HOURS = [f"2023-10-29T{n // 2:02}:{n % 2 * 30:02}" for n in range(14)]
OPTIONS = [
    {},
    {"unit": "kW"},
    {"unit": "kWh", "cumulative": True},
    {"unit": "kW", "hold": True},
    {"unit": "kWh", "cumulative": True, "hold": True, "negate": True},
    {"combine": "sum"},
    {"column": "*", "combine": "sum", "unit": "kWh"},
    {"column": ["a", "b"], "combine": "magnitude", "unit": "kW"},
    {"where": "meter=A*", "stamp": "end"},
    {"column": "E1", "typical_year": True},
]
"""An input's first byte chooses among these, and its second the kind."""
KINDS = ("demand", "net_demand")
ODD_WORDS = (
    *(
        "",
        "0",
        "-1",
        "25",
        "99999999999",
        "1e308",
        "-1e308",
        "1e-320",
        "NaN",
        "24:00",
        "25:00",
        "02X",
        "0001",
        "9999",
    ),
    *(
        "Bad",
        "x",
        "٣",
        "²",
        '"',
        "\n",
        "[]",
        "{}",
        "null",
        "2200-12-31",
        "1900-01-01",
        "PT1S",
        ":",
        "end",
        "time",
    ),
)
"""Put in place of a word or a number, these reach deeper than changed bytes do."""


def _lines(header: str, row: str) -> str:
    rows = (
        row.format(time=time, clock=time[11:], n=n + 1, v=n * 7 % 11, m="AB"[n % 2])
        for n, time in enumerate(HOURS)
    )
    return "\n".join([header, *rows])


_POINTS = "".join(f"<Point><position>{n}</position><quantity>{n}.5</quantity></Point>" for n in (1, 3))
_READING = (
    "<IntervalReading><timePeriod><duration>900</duration><start>1700000100</start></timePeriod>"
    "<value>5</value></IntervalReading>"
)
SEEDS = {
    "series": [
        _lines("time,a kW,Quality", "{time}+01:00,{v},Good"),
        _lines("Title\n\nmeter;time;a (kWh);b (kWh);unit", "{m};{time};{n}0,5;{v};kWh"),
        _lines("Date,From,To,kWh", "29.10.2023,{clock},{n}:00,{v}"),
        _lines("Year Month Day Hour kW", "2023 10 29 {n} {v}"),
        _lines("Date,Hour Ending,Interval,MW", "10/29/2023,{n},1,{v}") + "\n10/29/2023,25,1,3",
        _lines("timestamp,end,a,b", "170000{n:02}00,170000{n:02}60,{v},-1"),
        _lines("Date,kW", "45000.{n:02},{v}"),
        "meter,Date," + ",".join(f"H{n + 1}" for n in range(24)) + "\nA,2024-01-15" + ",2" * 24,
    ],
    "nem12": [
        "100,NEM12,202401200000,A,B\n200,NMI0000001,E1B1,1,E1,N1,M1,kWh,60,\n300,20240115"
        + ",1.5" * 24
        + ",V,,,20240116000000,\n400,1,20,A,,\n400,21,24,N,,\n"
        + "200,NMI0000001,E1B1,2,B1,N1,M1,Wh,30,\n300,20240115"
        + ",2" * 48
        + ",S14,,,,\n500,O,S1,20240116000000,\n900"
    ],
    "json": [
        json.dumps(each)
        for each in (
            {"unit": "MW", "data": [{"time": time, "a": 1, "q": {"status": "ok"}} for time in HOURS[:4]]},
            {"hourly_units": {"a": "kW"}, "hourly": {"time": HOURS[:4], "a": [1, 2, None, 4]}},
            [{"meter": meter, "values": [[1700000000, 1], [1700003600, "2"]]} for meter in "AB"],
            {"columns": ["a"], "index": HOURS[:2], "data": [[1], [2]]},
            {"a": dict.fromkeys(HOURS[:3], 1), "b": dict.fromkeys(HOURS[:3], 2)},
            {"start": "2024-01-15T00:00Z", "resolution": "PT1H", "Point": [{"position": 2, "kW": 1}]},
        )
    ],
    "xml": [
        "<Doc><TimeSeries><quantity_Measure_Unit.name>MAW</quantity_Measure_Unit.name>"
        "<curveType>A03</curveType>"
        "<Period><timeInterval><start>2024-01-15T00:00Z</start><end>2024-01-15T04:00Z</end></timeInterval>"
        f"<resolution>PT60M</resolution>{_POINTS}</Period></TimeSeries></Doc>",
        '<feed><entry><link rel="self" href="t"/><ReadingType><uom>72</uom><powerOfTenMultiplier>3'
        f"</powerOfTenMultiplier></ReadingType></entry><entry><IntervalBlock>{_READING}"
        "</IntervalBlock></entry></feed>",
        _lines("<rows>", '<row at="{time}"><kW>{v}</kW></row>') + "</rows>",
    ],
    "matlab": [
        "function mpc = case2\nmpc.version = '2'; % a comment\nmpc.baseMVA = 10;\n"
        "mpc.bus = [1 3 0 0 0 0 1 1 0 11 1 1.1 0.9; 2 1 100 -60 0 0 1 1 0 11 1 1.1 0.9];\n"
        "mpc.gen = [1 0 0 10 -10 1 100 1 10 0];\nmpc.branch = [1 2 0.1 0.05 0 0 0 0 0 0 1 -360 360];\n"
        "[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD] = idx_bus;\nbase = mpc.bus(1, 10) * 1e3;\n"
        "mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD QD]) / 1e3;\nmpc.branch(:, 3:4) = ...\n"
        "  mpc.branch(:, 3:4) ./ (base^2 / sqrt(3)) * sin(acos(0.85));\nmpc.bus_name = {'a'; 'b'};\n"
    ],
}


def mutate(data: bytes, most_bytes: int, seed: int) -> bytes:
    """Change the options, a word or a line, or leave it to libFuzzer."""
    rng = random.Random(seed)
    how = rng.randrange(6)
    if how == 0:
        return rng.randbytes(2) + data[2:]
    if how > 3 or len(data) < 3:
        return atheris.Mutate(data, most_bytes)
    parts = re.split(rb"(\n)" if how == 1 else rb"([\w.]+)", data[2:])
    place = rng.randrange(len(parts))
    if how == 1:
        parts[place] = rng.choice([b"", rng.choice(parts), parts[place] + b"\n" + parts[place]])
    else:
        parts[min(place | 1, len(parts) - 1)] = rng.choice(
            [rng.choice(ODD_WORDS).encode(), rng.choice(parts)]
        )
    return (data[:2] + b"".join(parts))[:most_bytes]


def read(target: str, data: bytes, path: Path) -> None:
    if target == "matlab":
        read_matpower("case.m", data[2:].decode(errors="replace"))
    elif len(data) > 2:
        path.write_bytes(data[2:])
        options = ({"column": "E1"} if target == "nem12" else {}) | OPTIONS[data[0] % len(OPTIONS)]
        source = HistorySource(file=path, **options)
        read_history(KINDS[data[1] % len(KINDS)], source, "Europe/Berlin")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("target", choices=SEEDS)
    parser.add_argument("--seconds", type=int, default=120)
    parser.add_argument("--corpus", type=Path)
    arguments = parser.parse_args()
    corpus = arguments.corpus or Path(tempfile.mkdtemp())
    corpus.mkdir(exist_ok=True)
    for number, seed in enumerate(SEEDS[arguments.target]):
        for choice in range(1 if arguments.target == "matlab" else len(OPTIONS)):
            (corpus / f"seed-{number}-{choice}").write_bytes(bytes([choice, number]) + seed.encode())
    warnings.simplefilter("ignore")
    places, counts, end = set(), {"read": 0, "refused": 0, "failed": 0}, time.monotonic() + arguments.seconds
    scratch = Path(tempfile.mkdtemp()) / "input"

    def attempt(data: bytes) -> None:
        if time.monotonic() > end:
            print(f"{arguments.target}: {counts}, corpus in {corpus}", flush=True)
            os._exit(bool(places))  # libFuzzer would take an ordinary exit for a crash.
        try:
            read(arguments.target, data, scratch)
            counts["read"] += 1
        except InputError:
            counts["refused"] += 1
        except BaseException as error:  # A panic in Polars is no Exception.
            counts["failed"] += 1
            frames = [
                each
                for each in traceback.extract_tb(error.__traceback__)
                if "site-packages" not in each.filename
            ]
            if (place := f"{frames[-1].filename}:{frames[-1].lineno}") not in places:
                places.add(place)
                (corpus / f"failure-{len(places)}").write_bytes(data)
                print(f"failure-{len(places)} at {place}: {error!r:.200}", flush=True)

    flags = [
        "-timeout=20",
        "-max_len=4000",
        "-rss_limit_mb=3000",
        f"-artifact_prefix={corpus}/",
        "-verbosity=0",
    ]
    atheris.Setup([sys.argv[0], str(corpus), *flags], attempt, custom_mutator=mutate)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
