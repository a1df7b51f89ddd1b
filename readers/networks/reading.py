"""Recognises a network's format, and reads it into the tables of `schemas.network.FILE_TABLES`."""

import json
import re
from pathlib import Path

import polars as pl

from ...schemas.errors import Fault, InputError
from ...schemas.limits import MAX_MATPOWER_BYTES, MAX_NETWORK_BYTES
from ...schemas.tables import NetworkFile
from ..sheets import read_sheets
from ..sources.files import decode, read_bytes, unpack
from .case import Case
from .case_tables import case_tables
from .matpower import read_matpower
from .pandapower import convert_pandapower
from .pandapower_files import net_from_excel, net_from_json
from .power_grid_model import is_power_grid_model, read_power_grid_model
from .simbench import read_simbench, table_name

_OPENDSS = re.compile(r"""^[ \t]*(new[ \t]+(object *= *)?["']?circuit\.|redirect[ \t]+[^=\s])""", re.I | re.M)


def read_network(file: NetworkFile) -> dict[str, pl.DataFrame]:
    if file.path.suffix.lower() == ".dss" and file.path.is_file():
        return _read_circuit(file)
    case = _read_case(file.path, file.key)
    return _read_circuit(file) if case is None else case_tables(case)


def _read_circuit(file: NetworkFile) -> dict[str, pl.DataFrame]:
    from .opendss.circuit import read_circuit

    return read_circuit(file)


def _read_case(path: Path, key: str) -> Case | None:
    """None for a script of OpenDSS."""
    name = str(path)
    if path.is_dir():
        files = sorted(each for each in path.iterdir() if table_name(each.name))
        if not any(table_name(each.name) == "Node" for each in files):
            problem = "this folder has no Node.csv, as one of SimBench would"
            raise InputError(Fault(name, problem, "Name SimBench's folder of one grid, or a network file"))
        return read_simbench(name, (sheet for each in files for [sheet, *_] in read_sheets(each, key)))
    members = unpack(name, read_bytes(path, key, MAX_NETWORK_BYTES))
    if len(members) > 1 and any(table_name(member) == "Node" for member, _ in members):
        return read_simbench(name, (sheet for [sheet, *_] in read_sheets(path, key)))
    data = members[0][1]
    if len(members) > 1 or data.startswith((b"MATLAB ", b"\x80", b"SQLite")):
        raise _unknown_format(name)
    if data.startswith((b"PK", b"\xd0\xcf\x11\xe0")):
        return convert_pandapower(Case(name), net_from_excel(name, data))
    text = decode(name, data)
    if text.lstrip().startswith("{"):
        return _read_json(name, text)
    if _OPENDSS.search(text):
        return None
    if ".bus" not in text:
        raise _unknown_format(name)
    if len(data) > MAX_MATPOWER_BYTES:
        problem = f"the case is larger than the limit of {MAX_MATPOWER_BYTES / 1e6:,g} MB"
        raise InputError(Fault(name, problem, "Keep only the feeder in it"))
    return read_matpower(name, text)


def _read_json(name: str, text: str) -> Case:
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(Fault(name, f"this is not valid JSON ({error})", "Save the network again")) from None
    if is_power_grid_model(document):
        return read_power_grid_model(name, document)
    return convert_pandapower(Case(name), net_from_json(name, document))


def _unknown_format(name: str) -> InputError:
    cure = (
        "Give pandapower's JSON or Excel file, SimBench's folder or its zip, power-grid-model's JSON, "
        "an OpenDSS master file or MATPOWER's .m file; or name plain tables in network.buses and "
        "network.branches"
    )
    return InputError(Fault(name, "this is not one network in a format that Nightplan reads", cure))
