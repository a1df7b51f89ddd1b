"""From hourly history to weighted operating hours."""
