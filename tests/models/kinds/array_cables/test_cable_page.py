"""What is stored and shown."""

import json

import pytest
from support.cable_studies import HALF_THE_YEAR_AT_100_A, TYPES, nodes_csv, ready_study, solved
from support.studies import kpis

from nightplan.models.kinds.array_cables.kind import KIND
from nightplan.schemas.page import StoredRun

STUDIES = {
    "types": ({"economics.energy_value_per_mwh": 1000}, {"types": TYPES, "wind": HALF_THE_YEAR_AT_100_A}),
    "price list": ({}, {"prices": "max_load,price_eur_m\n1,50\n2,60\n"}),
}


@pytest.mark.parametrize("inputs", STUDIES)
def test_the_map_draws_each_cable_of_the_stored_layouts(tmp_path, inputs):
    keys, tables = STUDIES[inputs]
    study = ready_study(tmp_path, keys, nodes=nodes_csv([(1500, 0), (2500, 0)], [(500, 0, "")]), **tables)
    outcome = solved(study)
    stored = {KIND.plan_view: outcome.plan, **outcome.tables}
    views = {
        name: table.validate(stored.get(name, table.frame())) for name, table in KIND.result_tables.items()
    }
    page = KIND.page(StoredRun({}, study.settings.model_dump(), kpis(outcome), views.__getitem__))
    chart = page.sections[0].items[0]
    assert list(chart.choices) == (["This plan", "Least investment"] if inputs == "types" else [])
    traces = json.loads(json.dumps(chart.choices.get("This plan", chart.traces)))
    assert [trace["x"] for trace in traces] == [[2, 1.5, 1, None], [1, 0.5, 0, None], [1, 2], [0]]
    totals = page.sections[1].items[0].rows
    assert totals["lifetime_cost"][0] == pytest.approx(outcome.objective)
