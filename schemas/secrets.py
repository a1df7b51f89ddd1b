"""Recognises the secrets in an address, so that they can be kept out of all that is shown or stored."""

import re

HIDDEN = "***"
REFERENCE = re.compile(r"\$\{(block:)?([\w.-]+)\}")
"""`${NAME}` is an environment variable, and `${block:NAME}` is a Secret block in Prefect."""

SECRET_NAME = re.compile(
    r"(?i)passw|pwd|secret|token|key|signature|auth|credential|cookie|session|appid|^(pass|sig|code)$"
)

# One slash is enough, since that is what remains of a URL that was taken for a path.
_SCHEME = r"\b[a-zA-Z][\w+]+:/+"
_USER = r"(?:\$\{[^}]*\}|[^\s:/?$\[])*+"
# People paste passwords with @, / and # as they are, so one runs to the last @. A port is no password.
_PASSWORD = re.compile(
    rf"(\bpostgres[\w+]*:/+{_USER}:)(?!\d+/[\w-]*\?\w+=)(.*)(?=@)"
    rf"|({_SCHEME}{_USER}:)(?!\d+[/?]|\$\{{[^}}]*\}}/)(.*)(?=@)"
)
_VALID_LOGIN = re.compile(r"([\w+]+://[^:/?]*:)([^/?]*)(@[\w.:,%\[\]-]*(?:[/?].*)?)")
_TOKEN_AS_USER = re.compile(r"(?i)(\bhttps?:/+)([^\s:/?@]+)(?=:?@)")
_PARAMETER = re.compile(r"([?&;]([\w.%\[\]-]+)=)((?:\{[^}]*\}|[^&\s'\"])*?)(?=[&'\"]|[:,]?(?:\s|$))")
_REFERENCE_AS_LOGIN = re.compile(rf"{REFERENCE.pattern}(@[^:]*(:\d+/[^:]*)?)?")
_RANDOM = re.compile(r"(?=[\w%+=-]*\d)(?=[\w%+=-]*[a-zA-Z])[\w%+=-]{20,}")


def hide_secrets(text: str) -> str:
    """Replace the passwords and tokens in any URL of the text. References to secrets stay."""
    return _replaced(text, guess=True)


def holds_secret(text: str) -> bool:
    """Whether a URL in the text has a password or a token written out."""
    return _replaced(text, guess=False) != text


def split_password(url: str) -> tuple[str, str, str]:
    """A URL up to its password, the password, and the rest. Without one, the last two are empty."""
    # Hiding may take too much for the password, but a valid URL must never be sent to another host.
    if match := _VALID_LOGIN.fullmatch(url):
        return match[1], match[2], match[3]
    if match := _PASSWORD.match(url):
        return match[1] or match[3], match[2] or match[4] or "", url[match.end() :]
    return url, "", ""


def _replaced(text: str, guess: bool) -> str:
    """If asked to `guess`, also hide each value that looks random, whatever its name."""

    def hidden(before: str, value: str | None) -> str:
        return before + (value or "" if not value or _REFERENCE_AS_LOGIN.fullmatch(value) else HIDDEN)

    def parameter(match: re.Match[str]) -> str:
        is_secret = SECRET_NAME.search(match[2]) or (guess and _RANDOM.fullmatch(match[3]))
        return hidden(match[1], match[3]) if is_secret else match[0]

    if ":/" not in text and "${" not in text:
        return text
    text = _PASSWORD.sub(lambda match: hidden(match[1] or match[3], match[2] or match[4]), text)
    text = _TOKEN_AS_USER.sub(lambda match: hidden(match[1], match[2]), text)
    return _PARAMETER.sub(parameter, text)
