"""Finds the parameters in a user's SQL, and checks that it is one statement that reads."""

import re
from collections.abc import Callable

_TOKEN = re.compile(
    r"""(?P<comment>--[^\n]*|/\*.*?\*/)
    | \b[eE]'(?:[^'\\]|\\.|'')*' | '[^']*' | "[^"]*" | `[^`]*` | \$(?P<tag>\w*)\$.*?\$(?P=tag)\$
    | :: | (?<![\w\]'"]):(?P<parameter>[a-zA-Z_]\w*) | \w+ | \S""",
    re.VERBOSE | re.DOTALL,
)
_READING = {"select", "with", "values", "table", "from", "pivot", "unpivot"}


def query_parameters(query: str) -> set[str]:
    """The names written as `:name`, outside texts and comments."""
    return {match["parameter"] for match in _TOKEN.finditer(query) if match["parameter"]}


def with_placeholders(query: str, placeholder: Callable[[str], str]) -> str:
    """The query with each `:name` in the driver's own notation. The values travel apart from it."""

    def token(match: re.Match[str]) -> str:
        return placeholder(match["parameter"]) if match["parameter"] else "" if match[0] == ";" else match[0]

    return _TOKEN.sub(token, query)


def is_one_select(query: str) -> bool:
    """This gives the plain message. What keeps a database safe is that its connection is read-only."""
    words = [match[0].lower() for match in _TOKEN.finditer(query) if not match["comment"]]
    while words[-1:] == [";"]:
        words.pop()
    return ";" not in words and next((word for word in words if word != "("), "") in _READING
