"""The published method and the default, judged on the same hours.

    python benchmarks/feeder_methods.py STUDY [--set horizon.years=5]

Each makes its plan. Both plans are then dispatched by the default model on every hour of every year, and
their true cost is that with the AC losses.
"""

import argparse
import os
from pathlib import Path

from studies import load_study, with_scenarios

from nightplan.models.feeder.kind import KIND
from nightplan.schemas.outcome import Outcome, SolveContext
from nightplan.schemas.study import Study

METHODS = {"published": ["network.loss_model=uniform", "scenarios.method=staged"], "default": []}


def prepared(path: Path, overrides: list[str]) -> Study:
    return with_scenarios(load_study(path, [*overrides, "valuation.grid_only=false"]))


def figures(outcome: Outcome) -> dict[str, float]:
    return {kpi.name: kpi.value for kpi in outcome.kpis}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("study", type=Path)
    parser.add_argument("--set", action="append", default=[], dest="overrides", metavar="KEY=VALUE")
    arguments = parser.parse_args()
    context = SolveContext(threads=os.cpu_count() or 1)
    judge = prepared(arguments.study, [*arguments.overrides, "replay.years=all", "replay.max_rounds=0"])
    print("| method | claimed cost | true cost | loss error | claimed unserved MWh | true unserved MWh |")
    print("|---" * 6 + "|")
    for name, overrides in METHODS.items():
        planned = KIND.solve(prepared(arguments.study, arguments.overrides + overrides), context)
        judged, claimed = KIND.evaluate(judge, planned.plan, context), figures(planned)
        years = judged.tables["feeder_replay"]
        discount = (1 + judge.settings.economics.discount_rate) ** (1.0 - years["year"])
        true_cost = claimed["cost_investment"] - claimed["subsidy"] + discount.dot(years["ac_cost"])
        print(
            f"| {name} | {planned.objective:,.0f} | {true_cost:,.0f} | {claimed['ac_loss_error']:+.1%} "
            f"| {claimed['unserved_mwh']:.1f} | {years['replay_unserved_mwh'].sum():.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
