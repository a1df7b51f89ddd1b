"""From a study's settings, tables and history to the problem that is solved."""
