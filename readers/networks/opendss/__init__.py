"""Reads OpenDSS circuits: a guard rewrites the script, and the engine builds it in a child process."""
