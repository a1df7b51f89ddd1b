"""Array-cables studies, written to files and read as the commands read them."""

import json

import polars as pl

from nightplan.models.kinds.array_cables.kind import KIND
from nightplan.readers.tables import read_table
from nightplan.schemas.outcome import SolveContext
from nightplan.schemas.study import Study
from nightplan.schemas.tables import TableFile
from nightplan.tasks.inputs import gather_inputs, read_study

FILE_KEYS = {
    "nodes": "farm.nodes",
    "types": "cables.types",
    "prices": "cables.prices",
    "wind": "wind.scenarios",
    "curve": "turbine.power_curve",
}
TYPES = (
    "cable_type,max_turbines,resistance_ohm_km,price_eur_m,install_eur_m\n"
    "thin,2,0.2,100,200\nthick,3,0.05,130,200\n"
)
HALF_THE_YEAR_AT_100_A = "probability,current_a\n0.5,0\n0.5,100\n"


def nodes_csv(turbines, substations=((0, 0, ""),)):
    """Turbines T1, T2... at (x, y), and substations S1, S2... at (x, y, max_feeders)."""
    rows = [f"S{n},substation,{x},{y},{limit}" for n, (x, y, limit) in enumerate(substations, 1)]
    rows += [f"T{n},turbine,{x},{y}," for n, (x, y) in enumerate(turbines, 1)]
    return "\n".join(["node,kind,x_m,y_m,max_feeders", *rows, ""])


def load_study(folder, keys=None, history=None, **tables):
    """Each table is CSV text or a path. `keys` are dotted settings."""
    keys = {"name": "test", "kind": KIND.name, "solver.time_limit_s": 3600, **(keys or {})}
    for name, table in tables.items():
        if isinstance(table, str):
            (folder / f"{name}.csv").write_text(table)
        keys[FILE_KEYS[name]] = f"{name}.csv" if isinstance(table, str) else str(table)
    path = folder / "study.toml"
    path.write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items()))
    inputs = gather_inputs(None, read_study(path))  # Unchecked, since the tests add history and faults.
    assert [fault for fault in inputs.faults if not (history and fault.place.startswith("history."))] == []
    return Study(inputs.settings, inputs.tables, history or {}, {**inputs.files, "plan": "plan.csv"})


def ready_study(folder, keys=None, history=None, **tables):
    study = load_study(folder, keys, history, **tables)
    assert KIND.input_faults(study) == []
    study.tables.update(KIND.make_scenarios(study))
    return study


def solved(study, **context):
    outcome = KIND.solve(study, SolveContext(**context))
    assert KIND.verify(study, outcome) == []
    return outcome


def evaluated(folder, study, plan):
    path = folder / "plan.csv"
    path.write_text(plan.write_csv() if isinstance(plan, pl.DataFrame) else plan)
    outcome = KIND.evaluate(study, read_table(TableFile("plan", path, KIND.plan_table)), SolveContext())
    assert KIND.verify(study, outcome) == []
    return outcome
