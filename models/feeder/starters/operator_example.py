"""The profiles of the example `operator`, as tables of SimBench's format."""

from pathlib import Path

import polars as pl

from .shapes import Shapes, hours_of_a_year


def generate_profiles(grid: Path) -> None:
    standard_time = hours_of_a_year()
    shapes = Shapes(standard_time)
    local_time = standard_time.dt.replace_time_zone("Etc/GMT-1").dt.convert_time_zone("Europe/Berlin")
    tables = {
        "LoadProfile": {
            f"generated_{each}_pload": shapes.demand(each) for each in ("homes", "shops", "works", "farms")
        },
        # Roofs that face east and west together give about what a flat one would.
        "RESProfile": {
            "generated_south": shapes.pv(tilt_deg=30),
            "generated_east_west": shapes.pv(tilt_deg=0),
        },
    }
    for name, columns in tables.items():
        table = pl.DataFrame({"time": local_time.dt.strftime("%d.%m.%Y %H:%M"), **columns})
        table.write_csv(grid / f"{name}.csv", separator=";")
