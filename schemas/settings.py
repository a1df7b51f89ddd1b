"""The settings that every study has. A study kind extends `StudySettings` with its own."""

import os
import re
from datetime import date
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import unquote

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    GetPydanticSchema,
    SecretStr,
    SerializationInfo,
    SerializerFunctionWrapHandler,
    ValidationInfo,
    model_serializer,
)
from pydantic_core import core_schema

from .limits import MAX_FILE_BYTES
from .secrets import hide_secrets, holds_secret

CONTENT_ONLY = "content only"
"""As the context of a dump, this leaves out where the inputs come from and how they are fetched."""


class Settings(BaseModel):
    """Frozen settings that reject unknown keys and numbers that are not finite."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Address:
    """A URL as the user wrote it, or `-` for standard input. It prints without its secrets."""

    def __init__(self, written: str) -> None:
        self.written = written

    def __str__(self) -> str:
        return hide_secrets(self.written)

    def __repr__(self) -> str:
        return f"Address({str(self)!r})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Address) and other.written == self.written

    def __hash__(self) -> int:
        return hash(self.written)


def locate(value: Any, directory: Path) -> Path | Address:
    """What a user's text names: an address, or a path, which may be relative to the directory."""
    if isinstance(value, Address):
        return value
    if not isinstance(value, str | os.PathLike):
        raise ValueError("this is neither a path nor a URL. Write one in quotation marks")
    if isinstance(value, str):
        if local := re.fullmatch(r"(?i)(?:sqlite|duckdb):///(.+)", value):
            # By convention three slashes begin a relative path and four an absolute one. Both get three.
            value = min(local[1], f"/{local[1]}", key=lambda each: not os.path.lexists(directory / each))
        elif local := re.fullmatch(r"(?i)file://(?:localhost)?(?:/(?=[a-z]:)|(?=/))(.+)", value):
            value = unquote(local[1])
        elif re.match(r"\s*([a-zA-Z][\w+.:-]+://|\$\{)|-$", value):
            return Address(value.strip())
    return directory / Path(value).expanduser()


def _beside_study(value: Any, info: ValidationInfo) -> Path | Address:
    return locate(value, (info.context or {}).get("directory", Path()))


def _dumped(value: Any, info: SerializationInfo) -> Any:
    if info.context == CONTENT_ONLY:
        return "a file"
    return str(value) if isinstance(value, Address) and info.mode_is_json() else value


def _read_by(validator: Any) -> GetPydanticSchema:
    dump = core_schema.plain_serializer_function_ser_schema(_dumped, info_arg=True)
    schema = core_schema.with_info_plain_validator_function(
        validator, json_schema_input_schema=core_schema.str_schema(), serialization=dump
    )
    return GetPydanticSchema(lambda *_: schema.copy())


def _without_secret(url: Any) -> Any:
    if isinstance(url, str) and holds_secret(url):
        raise ValueError("it holds a secret. Give the keys as access_key_id and secret_access_key")
    return url


class Source(Settings):
    """Where an input comes from, and how it is fetched."""

    file: Annotated[Path | Address, _read_by(_beside_study)] | None = Field(
        default=None, description="A file, a glob, a folder of Parquet, a URL, a database, or -"
    )
    query: str | None = Field(default=None, description="The SELECT to run, if it is a database")
    headers: dict[str, SecretStr] = Field(default={}, description="Headers of a web request")
    timeout_s: float = Field(default=300, gt=0, le=86_400, description="The longest that one try may take")
    retries: int = Field(default=2, ge=0, le=10, description="Further tries after a fault that may pass")
    max_mb: float = Field(default=MAX_FILE_BYTES / 1e6, gt=0, le=1e6, description="A larger reply is refused")
    endpoint: Annotated[str | None, BeforeValidator(_without_secret)] = Field(
        default=None, description="The URL of the object store"
    )
    region: str | None = Field(default=None, description="The object store's region")
    access_key_id: SecretStr | None = Field(default=None, description="For the object store")
    secret_access_key: SecretStr | None = Field(default=None, description="For the object store")
    cloud_credentials: bool = Field(default=False, description="Ask the cloud for this machine's role")
    first_day: date = Field(default=date(1970, 1, 1), description="Where the first fetch of history begins")
    overlap_hours: int = Field(default=72, ge=0, le=100_000, description="Stored hours that `since` repeats")
    fetch_all: bool = Field(default=False, description="Fetch from `first_day`, whatever is stored")
    allow_shrinking: bool = Field(default=False, description="Let a shorter reply replace the history")

    @property
    def path(self) -> Path:
        """The local file or glob. Readers are given a source only once it is fetched."""
        assert isinstance(self.file, Path), "the source has not been fetched"
        return self.file

    @model_serializer(mode="wrap")
    def _without_defaults(self, dump: SerializerFunctionWrapHandler, info: SerializationInfo) -> Any:
        """Most inputs are plain files, whose stored settings should not list ways of fetching."""
        return {
            key: value
            for key, value in dump(self).items()
            if key not in FETCH_OPTIONS
            or (info.context != CONTENT_ONLY and getattr(self, key) != Source.model_fields[key].default)
        }


FETCH_OPTIONS = frozenset(Source.model_fields) - {"file"}


def _path_or_source(value: Any, info: ValidationInfo) -> Path | Source:
    if isinstance(value, dict | Source):
        source = Source.model_validate(value, context=info.context)
        if source.file is None:
            raise ValueError("the key file is missing. Add it, with a path or a URL")
        return source
    place = _beside_study(value, info)
    return place if isinstance(place, Path) else Source(file=place)


def _as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


StudyPath = Annotated[Path | Source, _read_by(_path_or_source)]
"""Where a table is: a path, a URL, or a section with the keys of a `Source`. Hand it to a `TableFile`.

A path is relative to the study file, whose folder is the validation context's `directory`.
"""

Label = Annotated[str, BeforeValidator(_as_text), Field(min_length=1)]
"""An id. It is text, but a study may write `12` for `"12"`."""


class SolverSettings(Settings):
    gap: float = Field(default=0.001, ge=0, lt=1, description="Relative gap at which a plan is optimal")
    time_limit_s: float = Field(default=600, gt=0, description="After this, the best plan so far is stored")
