"""HTML reports and the dashboard."""
