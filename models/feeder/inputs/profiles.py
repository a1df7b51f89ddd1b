"""The names of profiles. A profile gives, for each hour, the share of its size that a load or plant has.

Each is a column of the tables `scenarios` and `hours`, except `FLAT`.
"""

DEMAND = "demand"
"""The feeder's load as a share of its peak. A load follows it unless it names another profile."""
FLAT = "flat"
"""1 in every hour."""
OWN_PROFILE = "profile:"
"""What the name of any other load's or infeed's profile begins with."""


def output_profile(asset: str) -> str:
    """The output of a wind or PV asset, per unit of its rating."""
    return f"output:{asset}"


def new_load_profile(name: str) -> str:
    """What a new load follows if it names this profile."""
    return name if name in (DEMAND, FLAT) else f"{OWN_PROFILE}new:{name}"
