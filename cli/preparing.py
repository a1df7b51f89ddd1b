"""The commands that come before a run: init, check, model and ingest."""

import re
from dataclasses import asdict
from datetime import date
from pathlib import Path
from typing import Annotated, Any

import typer

from ..schemas.errors import Fault, InputError
from .options import (
    DEFAULT_WORKSPACE,
    AllowedFolders,
    AsOf,
    Json,
    Overrides,
    StudyFile,
    Workspace,
    date_option,
    enter,
)
from .terminal import cell, print_json, print_table, say


def init(
    kind: Annotated[str, typer.Argument(metavar="KIND", help="The kind of study, such as feeder.")],
    directory: Annotated[Path, typer.Argument(metavar="DIR")],
    example: Annotated[
        str | None,
        typer.Option(
            help="Another example of the kind. A feeder has `operator`, and `paper` with published cases."
        ),
    ] = None,
    network: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a study for this network file instead.")
    ] = None,
    substation: Annotated[
        str | None, typer.Option(metavar="BUS", help="With --network: the bus of the substation to plan.")
    ] = None,
    allowed_folders: AllowedFolders = None,
    workspace: Workspace = DEFAULT_WORKSPACE,
    as_json: Json = False,
) -> None:
    """Write a commented example study with its tables, or a first study for your own network file."""
    from ..tasks.examples import write_example, write_first_study

    if network is not None and example is not None:
        raise InputError(
            Fault("--example", "an example has a network of its own", "Leave it or --network out")
        )
    if network is None and substation is not None:
        raise InputError(Fault("--substation", "it names a bus of a network file", "Add --network FILE"))
    files, notes = (
        (write_example(kind, directory, example), [])
        if network is None
        else write_first_study(kind, directory, network, substation, allowed_folders or ())
    )
    study = min((path for path in files if path.suffix == ".toml"), key=lambda path: path.stem != "study")
    if as_json:
        return print_json({"study": study, "files": files, "notes": notes})
    say(f"Wrote {', '.join(path.name for path in files)} to {directory}.")
    for note in notes:
        say(note, "yellow")
    first = "" if network is None else f"nightplan assess {study}, and then "
    say(f"Next: {first}nightplan run {study}")


def check(
    study: StudyFile,
    overrides: Overrides = None,
    as_of: AsOf = None,
    workspace: Workspace = DEFAULT_WORKSPACE,
    as_json: Json = False,
) -> None:
    """Validate a study's settings and files, and list every fault. Stores nothing."""
    from ..api.planning import load_study
    from ..tasks.lineage import input_rows
    from ..warehouse.diff import describe_input

    checked = load_study(study, overrides, as_of=as_of, workspace=enter(workspace))
    rows, name, kind = input_rows(checked), checked.settings.name, checked.settings.kind
    if as_json:
        return print_json(
            {"study": name, "kind": kind, "faults": [], "warnings": checked.warnings, "inputs": rows}
        )
    print_table(["input", "content"], [(row["input"], describe_input(row)) for row in rows])
    count = len(checked.warnings)
    warned = f", but see the {'warning' if count == 1 else f'{count} warnings'} above" if count else ""
    say(f"The study {name} has no faults{warned}.", "green")


def model(
    study: StudyFile,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="It ends in .lp or .mps.")],
    overrides: Overrides = None,
    as_of: AsOf = None,
    workspace: Workspace = DEFAULT_WORKSPACE,
    as_json: Json = False,
) -> None:
    """Write a study's whole problem as an LP or MPS file, for any solver."""
    from ..api.planning import build_model, load_study, write_model
    from ..models.common.model_files import check_suffix

    check_suffix(output)
    problem = build_model(load_study(study, overrides, as_of=as_of, workspace=enter(workspace)))
    path = write_model(problem, output)
    if as_json:
        return print_json({"path": path})
    say(f"Wrote {problem.nvariables():,} variables and {problem.nconstraints():,} constraints to {path}.")


def _option(help: str, metavar: str | None = None) -> Any:
    return typer.Option(help=help, metavar=metavar)


def ingest(
    file: Annotated[
        str,
        typer.Argument(
            metavar="FILE",
            help="A file, a quoted glob, a folder of Parquet, a URL, a database, or - for a pipe.",
        ),
    ],
    series: Annotated[str, _option("The name to store it under.", "NAME")],
    kind: Annotated[
        str,
        _option(
            "demand, net_demand, loads, price, wind_speed, irradiance, temperature, wind_output or pv_output."
        ),
    ],
    column: Annotated[
        list[str] | None, _option("The column with the values. Repeatable, and may hold *.")
    ] = None,
    unit: Annotated[str | None, _option("Their unit, such as kW, EUR/MWh or '0.1 m/s'.")] = None,
    timezone: Annotated[str | None, _option("Zone or offset of stamps that name none.")] = None,
    stamp: Annotated[str | None, _option("Which end of its interval a stamp marks.", "start|end")] = None,
    time: Annotated[list[str] | None, _option("A column with the time. Repeatable.")] = None,
    where: Annotated[list[str] | None, _option("Keep only these rows. Repeatable.", "COLUMN=VALUE")] = None,
    date_order: Annotated[str | None, _option("The order of a date's parts.", "dmy|mdy|ymd")] = None,
    decimal: Annotated[str | None, _option("The decimal mark.", ".|,")] = None,
    encoding: Annotated[str | None, _option("The text's encoding, such as cp1250.")] = None,
    sheet: Annotated[str | None, _option("The sheet of a workbook.")] = None,
    missing: Annotated[list[str] | None, _option("A further mark of a missing value. Repeatable.")] = None,
    typical_year: Annotated[bool | None, _option("Whether the stamps' years mean nothing.")] = None,
    query: Annotated[str | None, _option("The SELECT to run, if FILE is a database.", "SQL")] = None,
    as_of: Annotated[
        date | None, date_option("--as-of", "The as_of of a query or URL; by default today.")
    ] = None,
    first_day: Annotated[date | None, date_option("--first-day", "Where the first fetch begins.")] = None,
    overlap_hours: Annotated[int | None, _option("The stored hours that `since` repeats.")] = None,
    fetch_all: Annotated[bool, typer.Option("--fetch-all", help="Fetch from the first day again.")] = False,
    allow_shrinking: Annotated[
        bool, typer.Option("--allow-shrinking", help="Accept a reply that seems cut off.")
    ] = False,
    header: Annotated[
        list[str] | None, _option("A web request's header. Repeatable.", "'NAME: VALUE'")
    ] = None,
    timeout_s: Annotated[float | None, _option("The longest that one try at a fetch may take.")] = None,
    retries: Annotated[int | None, _option("Further tries after a fault that may pass.")] = None,
    max_mb: Annotated[float | None, _option("A larger reply is refused.")] = None,
    endpoint: Annotated[str | None, _option("The object store's address.", "URL")] = None,
    region: Annotated[str | None, _option("The object store's region.")] = None,
    cloud_credentials: Annotated[
        bool, typer.Option("--cloud-credentials", help="Ask the cloud for this machine's role.")
    ] = False,
    negate: Annotated[bool, typer.Option("--negate", help="Change the values' sign.")] = False,
    cumulative: Annotated[bool | None, _option("Whether the values are a register's readings.")] = None,
    hold: Annotated[bool | None, _option("Whether each value holds until the next row.")] = None,
    voltage_kv: Annotated[float | None, _option("The line-to-line voltage behind a current.", "KV")] = None,
    power_factor: Annotated[float | None, _option("Turns amps or MVA into MW. It is 1 if not given.")] = None,
    combine: Annotated[str | None, _option("How several columns or meters join.", "sum|magnitude")] = None,
    replace: Annotated[
        bool, typer.Option("--replace", help="Make this file the whole series. Old values are kept aside.")
    ] = False,
    workspace: Workspace = DEFAULT_WORKSPACE,
    as_json: Json = False,
) -> None:
    """Load hourly history into the warehouse."""
    from ..tasks.ingestion import ingest_file

    options = {
        **{
            "column": column[0] if column and len(column) == 1 else column,
            "unit": unit,
            "timezone": timezone,
            "stamp": stamp,
            "date_order": date_order,
        },
        **{"decimal": decimal, "encoding": encoding, "sheet": sheet, "typical_year": typical_year},
        **{"time": time[0] if time and len(time) == 1 else time, "where": where, "missing": missing},
        **{"negate": negate, "cumulative": cumulative, "hold": hold, "combine": combine},
        **{"voltage_kv": voltage_kv, "power_factor": power_factor},
    }
    options |= {
        **{"query": query, "first_day": first_day, "overlap_hours": overlap_hours, "fetch_all": fetch_all},
        **{"allow_shrinking": allow_shrinking, "timeout_s": timeout_s, "retries": retries, "max_mb": max_mb},
        **{"endpoint": endpoint, "region": region, "cloud_credentials": cloud_credentials},
        "headers": dict(map(_split_header, header or [])),
    }
    if not series.strip():
        raise InputError(Fault("--series", "the name is empty", "Give the series a name"))
    reading, load = ingest_file(enter(workspace), file, series, kind, options, whole=replace, as_of=as_of)
    hours = reading.series.hours
    first, last = hours["time_utc"][0], hours["time_utc"][-1]
    understood = {
        "series": series,
        "kind": kind,
        "unit": reading.series.unit,
        "hours": hours.height,
        "first_utc": first,
        "last_utc": last,
        "mean": hours["value"].mean(),
        "missing_hours": round((last - first).total_seconds() / 3600) + 1 - hours.height,
        "typical_year": reading.series.typical_year,
        "column": reading.column,
        "source_unit": reading.source_unit,
        "timezone": reading.timezone,
        "resolution": reading.resolution,
    }
    if as_json:
        return print_json(
            understood | asdict(load) | {"findings": [asdict(each) for each in reading.findings]}
        )
    print_table(["", ""], _in_words(understood))
    for finding in reading.findings:
        say(finding.message, "yellow")
    say(f"Load {load.load_id} of {series}: {load}.", "green")


def _split_header(header: str) -> tuple[str, str]:
    if not (parts := re.fullmatch(r"\s*([\w-]+):\s*(.*?)\s*", header)):
        raise InputError(Fault("--header", "this is not NAME: VALUE", "Write it as in 'X-Api-Key: ${KEY}'"))
    return parts[1], parts[2]


def _in_words(understood: dict[str, Any]) -> list[tuple[str, str]]:
    span = f"{cell(understood['first_utc'])} to {cell(understood['last_utc'])} UTC"
    return [
        ("column", understood["column"]),
        ("unit", f"{understood['source_unit']}, stored as {understood['unit']}"),
        ("zone", understood["timezone"]),
        ("resolution", understood["resolution"]),
        ("span", f"a typical year, stamped {span}" if understood["typical_year"] else span),
        ("hours", f"{understood['hours']:,}, with a mean of {understood['mean']:.6g} {understood['unit']}"),
        ("gaps", f"{understood['missing_hours']:,} hours" if understood["missing_hours"] else "none"),
    ]
