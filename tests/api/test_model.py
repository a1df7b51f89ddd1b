"""The whole problem as a Pyomo model and as a file, solved by HiGHS without Nightplan."""

import highspy
import pyomo.environ as pyo
import pytest
from support.commands import write_feeder

import nightplan as api

BUSES = ["Mill Lane", "Mill-Lane", "mill_lane", "Mühle (2): 東京", "x" * 300 + "1", "x" * 300 + "2"]
CAPACITOR = {"type": "capacitor", "buses": "all", "unit_kvar": 50, "max_units": 2, "capex": 300}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    folder = tmp_path_factory.mktemp("village")
    path = write_feeder(folder)
    loads = [f"{bus},190,60" for bus in BUSES]
    branches = [f"{start},{end},0.5,0.4" for start, end in zip(["a", *BUSES], BUSES, strict=False)]
    (folder / "buses.csv").write_text("\n".join(["bus,p_kw,q_kvar", "a,0,0", *loads]), "utf-8")
    (folder / "branches.csv").write_text("\n".join(["from_bus,to_bus,r_ohm,x_ohm", *branches]), "utf-8")
    text = (
        path.read_text()
        .replace('"village"', '"Dorf\\n*\\\\ ü"')
        .replace("replay.", "solver.gap = 1e-7\nreplay.")
    )
    path.write_text(text + '[assets."bank 1"]\nlifetime_years = 20\n', "utf-8")
    with path.open("a") as file:
        file.writelines(f"{key} = {value!r}\n" for key, value in CAPACITOR.items())
    return path


def solved(file):
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", 1)
    highs.setOptionValue("mip_rel_gap", 1e-8)
    assert highs.readModel(str(file)) != highspy.HighsStatus.kError
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs


@pytest.mark.parametrize("suffix", [".lp", ".MPS"])
def test_the_file_has_the_decompositions_optimum(nightplan, path, tmp_path, suffix, caplog):
    file = tmp_path / "new folder" / f"model{suffix}"
    assert nightplan.json("model", path, "--output", file) == {"path": str(file)}
    # Outside pytest, Pyomo prints its log to stdout, where it would spoil the JSON.
    assert [each.message for each in caplog.records if each.name.startswith("pyomo")] == []
    assert list(file.parent.iterdir()) == [file] and not nightplan.workspace.exists()
    result = api.solve(api.load_study(path))
    highs = solved(file.rename(file.with_suffix(suffix.lower())))
    assert set(result.plan["asset"]) == {"transformer", "bank 1"}
    assert highs.getObjectiveValue() == pytest.approx(result.objective, rel=1e-6)
    names = [*highs.getLp().col_names_, *highs.getLp().row_names_]
    assert len({name.lower() for name in names}) == len(names)
    assert all(name.isascii() and len(name) <= 255 for name in names)
    assert {"built(1,bank_1,Mill_Lane)", "built(1,bank_1,Mill_Lane)#2"} <= set(names)


def test_a_users_own_constraint_changes_the_plan(path, tmp_path):
    study = api.load_study(path)
    model, best = api.build_model(study), api.solve(study)
    assert best.plan.filter(asset="transformer")["units"].sum() < 5
    model.my_reserve = pyo.Constraint(expr=model.in_service[1, "transformer", "a"] >= 5)
    highs = solved(api.write_model(model, tmp_path / "mine.lp"))
    values = dict(zip(highs.getLp().col_names_, highs.getSolution().col_value, strict=True))
    assert values["built(1,transformer,a)"] == pytest.approx(5)
    assert highs.getObjectiveValue() > best.objective + 1


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
def test_names_that_a_reader_could_take_for_numbers_or_keywords(tmp_path, suffix):
    model, names = (
        pyo.ConcreteModel(),
        ["infeed", "nano", "end", "bounds", "e1", "free", "2nd", "ONE_VAR_CONSTANT"],
    )
    model.part = pyo.Block([1])
    for name in names:
        model.add_component(name, pyo.Var(bounds=(1.5, 9), within=pyo.Integers))
    model.part[1].least = pyo.Constraint(expr=model.end + model.infeed >= 7)
    model.total = pyo.Objective(expr=100 + sum(map(model.component, names)))
    highs = solved(api.write_model(model, tmp_path / f"model{suffix}"))
    assert highs.getObjectiveValue() == 100 + 7 + 2 * 6
    assert "part(1).least" in highs.getLp().row_names_[0]


def test_an_unknown_format_is_refused(nightplan, path, tmp_path):
    assert "End it in .lp or .mps" in nightplan("model", path, "-o", tmp_path / "model.txt", code=2).err
