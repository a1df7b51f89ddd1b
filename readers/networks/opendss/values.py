"""Reads the text in which the engine gives a property."""

import re


def numbers(text: str) -> list[float]:
    return [float(each) for each in re.split(r"[\s,\[\]]+", text) if each]


def is_delta(connection: str) -> bool:
    return connection.strip().lower().startswith(("d", "ll"))


def winding_connections(text: str) -> list[str]:
    return re.findall(r"\w+", text)
