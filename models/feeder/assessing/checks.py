"""What can be wrong with a study's `[assess]`, and with an assessment before it is stored."""

from collections.abc import Iterator

import polars as pl

from ....schemas.errors import Fault
from ....schemas.outcome import Outcome
from ..inputs.elements import some_of
from ..inputs.profiles import DEMAND, FLAT
from ..inputs.settings import FeederSettings

# As a share of all the energy that flows: what the power flow's own tolerance can leave over.
_BALANCE_TOLERANCE = 1e-4


def assess_faults(settings: FeederSettings) -> Iterator[Fault]:
    options, years = settings.assess, settings.horizon.years
    if late := [year for year in options.years_with_hosting(years) if year > years]:
        yield Fault(
            "assess.hosting_years", f"year {late[0]} is beyond the horizon", f"Use years 1 to {years}"
        )
    for key, known in (
        ("generation_profile", [FLAT, *settings.generators]),
        ("load_profile", [FLAT, DEMAND, *settings.profiles]),
    ):
        if (name := getattr(options, key)) not in known:
            yield Fault(f"assess.{key}", f"there is no profile {name!r}", f"Name one of {some_of(known)}")


def assessment_objections(outcome: Outcome) -> Iterator[str]:
    """The loads' energy comes from the inputs and the rest from the power flow, so the balance tests both."""
    years, violations = outcome.tables["feeder_assessed_years"], outcome.tables["feeder_violations"]
    given = pl.col("import_mwh") + pl.col("generation_mwh")
    taken = pl.sum_horizontal("load_mwh", "storage_net_mwh", "export_mwh", "losses_mwh")
    is_off = (given - taken).abs() > _BALANCE_TOLERANCE * (given + pl.col("storage_net_mwh").abs()) + 0.01
    each_future = outcome.tables.get("feeder_assessed_years_by_future", years)
    for year in each_future.filter(is_off, hours_unsolved=0)["year"].unique(maintain_order=True):
        yield f"the energy of year {year} does not balance"
    for year, hours in years.select("year", "hours_beyond_limits").rows():
        if violations.filter(pl.col("hours") > hours, year=year).height:
            yield f"in year {year}, one limit is broken in more hours than all together"
