"""A feeder's part of the report."""

from .....schemas.page import Page, Section, StoredRun
from .building import cost_section, schedule_section
from .decision import headlines, orders_section
from .evidence import replay_section
from .futures import each_future, futures_section
from .network import network_charts
from .operation import energy_section, network_section
from .scenarios import scenario_section


def feeder_page(run: StoredRun) -> Page:
    return Page(
        headlines(run),
        [
            *orders_section(run),
            *futures_section(run),
            Section("What stands where", [*network_charts(run, each_future(run, "feeder_buses"))]),
            schedule_section(run),
            cost_section(run),
            energy_section(run),
            network_section(run),
            replay_section(run),
            scenario_section(run),
        ],
    )
