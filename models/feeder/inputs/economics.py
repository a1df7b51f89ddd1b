"""Growth, and the prices of equipment over time."""

import numpy as np

from ..assets.base import Asset


def growth(rate: float, years: int) -> np.ndarray:
    """The factor on each year, from 1 in the first."""
    return (1 + rate) ** np.arange(years, dtype=float)


def annuity(interest_rate: float, lifetime_years: int) -> float:
    """The yearly payment that repays 1 over a lifetime."""
    if interest_rate == 0:
        return 1 / lifetime_years
    return float(interest_rate / -np.expm1(-lifetime_years * np.log1p(interest_rate)))


def capex_by_year(asset: Asset, years: int) -> np.ndarray:
    return asset.capex * growth(asset.capex_growth, years)
