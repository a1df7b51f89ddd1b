"""One module for each asset type: its injections, limits and costs."""
