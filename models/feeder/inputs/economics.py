"""Growth, and the prices of equipment over time."""

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from .problem import Site


def growth(rate: float, years: int) -> np.ndarray:
    """The factor on each year, from 1 in the first."""
    return (1 + rate) ** np.arange(years, dtype=float)


def annuity(interest_rate: float, lifetime_years: int) -> float:
    """The yearly payment that repays 1 over a lifetime."""
    if interest_rate == 0:
        return 1 / lifetime_years
    return float(interest_rate / -np.expm1(-lifetime_years * np.log1p(interest_rate)))


def capex_by_year(site: "Site", years: int) -> np.ndarray:
    return site.option.capex * growth(site.asset.capex_growth, years)
