"""Fills the secrets and the parameters into an address, and takes the secrets out of messages again."""

import os
import re
from collections.abc import Callable, Mapping
from datetime import date, datetime
from urllib.parse import quote, unquote

from ...schemas.errors import Fault, InputError
from ...schemas.secrets import HIDDEN, REFERENCE, SECRET_NAME, split_password
from ..messages import listing, suggestion

Parameters = Mapping[str, date | datetime]
"""The values that a query or a URL may ask for, by name. Times are in UTC."""

ReadBlock = Callable[[str], str]
"""Gives the value of a Secret block. It raises `LookupError` with the reason if it cannot."""

_PLACEHOLDER = re.compile(r"(?<!\$)\{(\w+)(?::([^{}]*))?\}")
_SHORT_SECRET = 6
"""A shorter secret is hidden only where it stands as a word, so that it does not garble a message."""


class Secrets:
    """Looks up the secrets of one source, and remembers them so that `scrub` can hide them."""

    def __init__(self, place: str, read_block: ReadBlock | None) -> None:
        self._place, self._read_block = place, read_block
        self._values: set[str] = set()

    def fill(self, text: str) -> str:
        """The text with its references looked up. All of it counts as secret."""
        return self._remember(REFERENCE.sub(self._look_up, text))

    def fill_url(self, written: str) -> str:
        """The URL with its references looked up. One that stands for a single value is percent-encoded."""

        def encoded(match: re.Match[str]) -> str:
            before, after = (
                REFERENCE.sub("x", part) for part in (written[: match.start()], written[match.end() :])
            )
            is_login = re.search(r"://[^/?]*$", before) and re.match(r"[^/?]*@", after)
            is_value = re.search(r"[?&][^&]*=[^&]*$", before)
            return quote(self._look_up(match), safe="") if is_login or is_value else self._look_up(match)

        before, password, after = split_password(REFERENCE.sub(encoded, written))
        self._remember(unquote(password))
        if (
            password and after.count("@") > 1
        ):  # The password may reach further, into what is taken for the host.
            self._remember(re.split("[/?]", after[1:])[0])
        url = before + quote(unquote(password), safe="") + after
        for name, value in re.findall(r"[?&]([^=&]+)=([^&]*)", url):
            if SECRET_NAME.search(name):
                self._remember(unquote(value))
        return url

    def scrub(self, text: str) -> str:
        for value in sorted(self._values, key=len, reverse=True):
            pattern = re.escape(value)
            text = re.sub(
                pattern if len(value) >= _SHORT_SECRET else rf"(?<!\w){pattern}(?!\w)", HIDDEN, text
            )
        return text

    def _remember(self, value: str) -> str:
        if value.strip():
            self._values |= {value, quote(value, safe=""), repr(value)[1:-1], value.split()[-1]}
        return value

    def _look_up(self, match: re.Match[str]) -> str:
        is_block, name = match.groups()
        if not is_block:
            value, reason = os.environ.get(name, ""), f"the environment variable {name} is not set"
            cure = "Set it for the process that runs Nightplan"
        else:
            value, reason = "", f"the Secret block {name!r} cannot be read"
            cure = "Create it in Prefect, and point PREFECT_API_URL at that server"
            try:
                value = self._read_block(name) if self._read_block else ""
            except LookupError as error:
                reason += f" ({error})"
        # A secret that was read from a file often ends with the file's line break.
        if value := value.strip("\r\n"):
            return self._remember(value)
        raise InputError(Fault(self._place, reason, cure))


def url_parameters(written: str) -> set[str]:
    return {match[1] for match in _PLACEHOLDER.finditer(_public_part(written))}


def fill_parameters(written: str, parameters: Parameters) -> str:
    """Replace `{name}` and `{name:FORMAT}` by the parameter's value, percent-encoded."""

    def text(match: re.Match[str]) -> str:
        value, form = parameters[match[1]], match[2]
        if not isinstance(value, datetime):
            return quote(value.strftime(form or "%Y-%m-%d"), safe="/:")
        # The C library would count `%s` from the machine's local time.
        form = (form or "%Y-%m-%dT%H:%M:%SZ").replace("%s", str(int(value.timestamp())))
        return quote(value.strftime(form), safe="/:")

    public = _public_part(written)
    return written[: len(written) - len(public)] + _PLACEHOLDER.sub(text, public)


def unknown_parameter(place: str, name: str, parameters: Parameters) -> Fault:
    cure = suggestion(name, parameters) or f"The parameters here are {listing(parameters) or 'none'}"
    return Fault(place, f"there is no parameter {name!r}", cure)


def _public_part(written: str) -> str:
    """What follows the password, in which braces are just characters."""
    return split_password(written)[2] or written
