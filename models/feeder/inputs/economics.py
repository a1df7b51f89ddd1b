"""What equipment costs in a year."""

import numpy as np


def annuity(interest_rate: float, lifetime_years: int) -> float:
    """The yearly payment that repays 1 over a lifetime."""
    if interest_rate == 0:
        return 1 / lifetime_years
    return float(interest_rate / -np.expm1(-lifetime_years * np.log1p(interest_rate)))
