"""Small OpenDSS circuits, and OpenDSS itself as the judge of their power flow."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl
import pytest
from support.feeders import BASE, merged
from support.histories import series, utc

from nightplan.models.feeder.inputs.settings import FeederSettings
from nightplan.readers.networks.reading import read_network
from nightplan.schemas.study import Study
from nightplan.schemas.tables import NetworkFile

HEAD = """Clear
New Circuit.village basekv=69 pu=1.0 bus1=grid mvasc3=400 mvasc1=380
New Transformer.sub phases=3 buses=[grid low] conns=[delta wye] kvs=[69 12.47] kvas=[5000 5000] xhl=6 %r=0.4
New LineCode.three nphases=3 units=km normamps=300
~ rmatrix=[0.40 | 0.10 0.41 | 0.10 0.10 0.40] xmatrix=[0.70 | 0.32 0.68 | 0.27 0.30 0.71]
~ cmatrix=[9 | -3 9 | -1 -2 9]
New LineCode.two nphases=2 units=km rmatrix=[0.8 | 0.13 0.8] xmatrix=[0.85 | 0.29 0.85] normamps=140
New LineCode.one nphases=1 units=km rmatrix=[0.85] xmatrix=[0.85] normamps=100
"""
REGULATORS = "".join(
    f"""New Transformer.reg{phase} phases=1 buses=[low.{phase} bar.{phase}] kvs=[7.2 7.2] kvas=[2000 2000]
~ xhl=0.01 %loadloss=0.001
New RegControl.reg{phase} transformer=reg{phase} winding=2 vreg=122 band=2 ptratio=60 ctprim=300 r=2 x=3
"""
    for phase in (1, 2, 3)
)
LINES = """New Line.trunk1 bus1=bar bus2=pole linecode=three length=1.5 units=km
New Line.trunk2 bus1=pole bus2=Fork linecode=three length=1.5 units=km
New Line.trunk3 bus1=fork bus2=mill linecode=three length=2 units=km
New Line.west bus1=fork.1.3 bus2=west.1.3 linecode=two length=2 units=km
New Line.east bus1=fork.2 bus2=east.2 linecode=one length=2 units=km
New Line.farm bus1=east.2 bus2=farm.2 linecode=one length=2 units=km
New Transformer.house phases=1 windings=3 buses=[farm.2 house.1.0 house.0.2] kvs=[7.2 0.12 0.12]
~ kvas=[100 100 100] %rs=[0.6 1.2 1.2] xhl=2 xht=2 xlt=1.4 %noloadloss=0.2 %imag=0.5
New Load.mill bus1=mill kv=12.47 kw=900 kvar=400 conn=delta vminpu=0.8
New Load.west1 bus1=west.1 phases=1 kv=7.2 kw=300 kvar=100 vminpu=0.8
New Load.west3 bus1=west.3 phases=1 kv=7.2 kw=100 kvar=30 vminpu=0.8
New Load.farm bus1=farm.2 phases=1 kv=7.2 kw=400 kvar=180 vminpu=0.8
New Load.house1 bus1=house.1 phases=1 kv=0.12 kw=30 kvar=8 vminpu=0.8
New Load.house2 bus1=house.2 phases=1 kv=0.12 kw=20 kvar=6 vminpu=0.8
"""
TAIL = "Set VoltageBases=[69 12.47 0.48 0.208]\nCalcVoltageBases\n"
SWITCH = "New Line.bar bus1=low bus2=bar switch=y\n"


def village(more="", *, regulated=True):
    """A trunk, laterals of two phases and of one, and a split-phase service."""
    return HEAD + (REGULATORS if regulated else SWITCH) + LINES + more + "\n" + TAIL


def written(folder, text, name="master.dss"):
    (path := folder / name).parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, "utf-8")
    return path


def engine():
    return pytest.importorskip("dss").DSS


def solved_by_opendss(text, *commands):
    """The engine's circuit. It is given the script as it stands, without the guard."""
    dss = engine()
    dss.AllowChangeDir = False
    for line in [
        *text.splitlines(),
        *commands,
        "Set maxiterations=200 maxcontroliter=200 tolerance=1e-9",
        "Solve",
    ]:
        if line.strip():
            dss.Text.Command = line
    assert dss.ActiveCircuit.Solution.Converged
    return dss.ActiveCircuit


def voltages_of(circuit):
    return dict(zip(circuit.AllNodeNames, circuit.AllBusVmagPu, strict=True))


_TABLES = {}


def tables_of(text):
    engine()
    if text not in _TABLES:
        with TemporaryDirectory() as folder:
            _TABLES[text] = read_network(NetworkFile("network.file", written(Path(folder), text)))
    return _TABLES[text]


def study_on(text, levels=None, history=None, **settings):
    """On scenarios with these shares of the load and PV outputs, or else on hourly history."""
    base = BASE | {"network": {"file": "master.dss"}, "substation": {}, "solver": {"gap": 1e-4}}
    base["valuation"] = {"grid_only": False, "deferral": False}
    tables = dict(tables_of(text))
    if levels is not None:
        flat = {"hours": 8760 / len(levels), "wind": 0.0, "price": 100.0, "block": 1}
        rows = [flat | {"demand": float(demand), "pv": float(pv)} for demand, pv in levels]
        tables["scenario_table"] = pl.DataFrame(rows).with_row_index("source_row", 2)
    else:
        base |= {"scenarios": {"count": 12}, "data": {"min_coverage": 0.01}}
        base["economics"] = base["economics"] | {"price_per_mwh": 100}
        base["history"] = {kind: {"file": "history.csv"} for kind in history or {}}
    found = {
        kind: values if hasattr(values, "hours") else series(kind, utc(2023, 1, 1), values)
        for kind, values in (history or {}).items()
    }
    return Study(FeederSettings.model_validate(merged(base, settings)), tables, found)


def daily_demand(days, seed=0):
    hours = np.arange(24 * days)
    noise = np.random.default_rng(seed).normal(0, 0.03, len(hours))
    values = 0.62 - 0.25 * np.cos(2 * np.pi * (hours - 3) / 24) + 0.08 * np.sin(hours / 40) + noise
    return values / values.max()
