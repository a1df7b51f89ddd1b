"""From a plan and its dispatch to tables, KPIs, words and figures."""
