from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from support.feeders import prepared
from support.metered import metered_study

from nightplan.models.feeder.inputs.problem import build_problem
from nightplan.models.feeder.results.peak_paths import peak_paths


def test_meters_count_at_their_joint_peak_and_only_for_a_whole_year():
    """Each meter reaches 600 kW, in different hours, so together they reach 1,000."""
    meters_kw = {f"mw:{bus}": np.full(8760, 200.0) for bus in "abc"}
    meters_kw["mw:a"][100] = meters_kw["mw:b"][200] = 600
    futures = {"fast": {"first_year": 2, "probability": 1, "demand_growth": 0.5}}
    study = prepared(metered_study(meters_kw=meters_kw, horizon={"years": 3}, futures=futures))
    problem = build_problem(study)
    tables, (measured,) = peak_paths(replace(study, as_of=date(2024, 1, 1)), problem)
    assert measured.value == pytest.approx(1)
    assert tables["feeder_peak_paths"]["peak_mw"].to_list() == pytest.approx([1, 1.5, 2.25])
    # Both peaks are in the first nine days, and so more than a year before this date.
    assert peak_paths(replace(study, as_of=date(2024, 1, 12)), problem)[1][0].value == pytest.approx(0.6)
    assert peak_paths(replace(study, as_of=date(2024, 6, 1)), problem)[1] == []
