"""What a metre of cable costs for each load. All wind scenarios fold into that one price."""

import numpy as np
import polars as pl

from ...scenarios.align import HOURS_PER_YEAR
from .inputs import CableStudy, cable_rows, highest_load
from .problem import Prices

LIFETIME = pl.col("lifetime_cost_per_m")
INVESTMENT = pl.col("investment_per_m") + 1e-7 * pl.col("loss_value_per_m")
"""Of equal investments, the one with the lower losses wins, so that the saving is not overstated."""


def offers(study: CableStudy) -> pl.DataFrame:
    """Each cable at each load that it carries: the columns of `LoadPrices`, and `loss_mwh_per_m`."""
    loads = pl.DataFrame({"load": range(1, highest_load(study) + 1)})
    rows = loads.join(cable_rows(study), how="cross", maintain_order="left_right")
    rows = rows.filter(pl.col("load") <= pl.col("max_load"))
    return _price_types(study, rows) if study.settings.cables.types else _price_list(rows)


def _price_types(study: CableStudy, rows: pl.DataFrame) -> pl.DataFrame:
    """A year's loss is 3 R (load x current)^2 x 8,760 h, with the square averaged over the scenarios."""
    wind, value = study.tables.get("wind_scenarios"), study.settings.economics.energy_value_per_mwh
    mean_square_a2 = None if wind is None else (wind["probability"] * wind["current_a"] ** 2).sum()
    loss_w = 3 * pl.col("resistance_ohm_km") / 1000 * pl.col("load") ** 2 * pl.lit(mean_square_a2, pl.Float64)
    loss_mwh = loss_w * HOURS_PER_YEAR / 1e6
    return rows.select(
        "load",
        "cable_type",
        investment_per_m=pl.col("price_eur_m") + pl.col("install_eur_m"),
        loss_value_per_m=value * loss_mwh + pl.col("fixed_loss_eur_m") if value else pl.lit(0.0),
        loss_mwh_per_m=loss_mwh,
    ).with_columns(lifetime_cost_per_m=pl.col("investment_per_m") + pl.col("loss_value_per_m"))


def _price_list(rows: pl.DataFrame) -> pl.DataFrame:
    """Rows that name no cable make two lists, of prices and of investments, each with its cheapest row."""
    if not rows["cable_type"].count():
        rows = rows.with_columns(pl.col("capex_eur_m").min().over("load"))
        rows = rows.filter(pl.col("price_eur_m") == pl.col("price_eur_m").min().over("load"))
    return rows.select(
        "load",
        pl.col("cable_type").fill_null(pl.format("up to {}", "max_load")),
        investment_per_m="capex_eur_m",
        loss_value_per_m=pl.col("price_eur_m") - pl.col("capex_eur_m"),
        loss_mwh_per_m=pl.lit(None, pl.Float64),
        lifetime_cost_per_m="price_eur_m",
    )


def cheapest(offered: pl.DataFrame, price: pl.Expr) -> pl.DataFrame:
    """The cheapest offer for each load, in the order of the loads."""
    ranked = offered.sort("load", price, "investment_per_m", maintain_order=True)
    return ranked.unique("load", keep="first", maintain_order=True)


def prices_by_load(offered: pl.DataFrame, price: pl.Expr) -> Prices:
    return np.append(0.0, cheapest(offered, price).select(price).to_series().to_numpy())


def values_losses(offered: pl.DataFrame) -> bool:
    """Whether the layout of least investment may differ from that of least lifetime cost."""
    return bool((offered["loss_value_per_m"] > 0).any())
