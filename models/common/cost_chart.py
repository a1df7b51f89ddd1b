"""The chart that sets a plan's costs beside those of its baselines."""

import polars as pl

from ...schemas.page import Chart


def cost_chart(costs: pl.DataFrame, labels: dict[str, str], currency: str, caption: str) -> Chart:
    """`costs` has the columns policy, component and cost. `labels` names the policies, in order."""
    policies = [policy for policy in labels if policy in costs["policy"]]
    traces = [
        {
            "type": "bar",
            "orientation": "h",
            "name": component.replace("_", " ").capitalize(),
            "y": [labels[policy] for policy in policies],
            "x": [rows.filter(policy=policy)["cost"].sum() for policy in policies],
        }
        for (component,), rows in costs.group_by("component", maintain_order=True)
        if rows["cost"].sum()
    ]
    layout = {
        "barmode": "stack",
        "legend": {"traceorder": "normal"},
        "xaxis": {"title": {"text": currency}},
        "yaxis": {"autorange": "reversed"},
    }
    return Chart("Cost by component", traces, layout, caption)
