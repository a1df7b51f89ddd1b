"""Brings any source into local files, so that the readers need to know only files."""

import os
import stat
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TypeVar

from ...schemas.errors import Fault, InputError, refuse
from ...schemas.settings import FETCH_OPTIONS, Address, Source, locate
from ..messages import option, quoted
from .addresses import Parameters, ReadBlock, Secrets, fill_parameters, unknown_parameter, url_parameters
from .databases import database_in, query_file, query_postgres
from .files import missing_file
from .object_stores import Access, download_objects
from .partitions import data_names, files_under, is_parquet, join_parquet
from .replies import ends_mid_line, has_no_rows
from .statements import is_one_select, query_parameters
from .transfer import CHUNK_BYTES, SourceError, Transfer, log, with_retries

STANDARD_INPUT = Address("-")
_POSTGRES = ("postgres", "postgresql")
_OTHER_SCHEMES = {
    "gs": "Write it as s3://, with the endpoint https://storage.googleapis.com and HMAC keys",
    "az": "Name the blob's https:// address with a shared access signature",
    "abfss": "Name the blob's https:// address with a shared access signature",
}

SourceT = TypeVar("SourceT", bound=Source)


@dataclass(frozen=True)
class Reply:
    """What a source delivered, as files that last until `fetching` ends."""

    name: str
    """The source without its secrets."""
    files: dict[Path, str]
    """Each local file, in order, and what to call it."""
    scrub: Callable[[str], str] = str
    is_piped: bool = False

    @property
    def ends_mid_line(self) -> bool:
        return ends_mid_line([*self.files][-1])

    @property
    def is_empty(self) -> bool:
        return all(map(has_no_rows, self.files))

    @property
    def pattern(self) -> Path:
        first = next(iter(self.files))
        return first if len(self.files) == 1 else first.parent / "*"

    def in_place_of(self, source: SourceT) -> SourceT:
        """The source's other settings, for a reader of the local files."""
        return source.model_copy(update={"file": self.pattern, "query": None})

    def reworded(self, text: str) -> str:
        """A reader's text with the source's name for the local files, and without secrets."""
        for path, name in [*self.files.items(), (self.pattern, self.name)]:
            text = text.replace(str(path), name)
        return self.scrub(text)

    @contextmanager
    def named_in_faults(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            texts = [(each.place, each.problem, each.cure) for each in error.faults]
            raise InputError(*(Fault(*map(self.reworded, each)) for each in texts)) from None


@dataclass
class _Session:
    read_block: ReadBlock | None
    replies: dict[object, Reply | InputError | SourceError] = field(default_factory=dict)
    spool: tempfile.TemporaryDirectory[str] | None = None

    def new_folder(self) -> Path:
        self.spool = self.spool or tempfile.TemporaryDirectory(
            prefix="nightplan-", ignore_cleanup_errors=True
        )
        return Path(tempfile.mkdtemp(dir=self.spool.name))


_session: ContextVar[_Session | None] = ContextVar("fetching", default=None)


@contextmanager
def fetching(read_block: ReadBlock | None = None, *, apart: bool = False) -> Iterator[None]:
    """Within this, each source is fetched once, however often it is read.

    An inner one joins the outer. If it is `apart`, it only borrows the outer's replies, and removes its own.
    """
    outer = _session.get()
    if outer and not apart:
        yield
        return
    session = _Session(read_block, dict(outer.replies) if outer else {})
    token = _session.set(session)
    try:
        yield
    finally:
        _session.reset(token)
        if session.spool:
            session.spool.cleanup()


def parameters_of(source: Source) -> set[str]:
    """The names of the parameters that the source's URL and query ask for."""
    in_url = url_parameters(source.file.written) if isinstance(source.file, Address) else set()
    return in_url | query_parameters(source.query or "")


def is_plain_file(source: Source) -> bool:
    """Whether the readers can open it as it is: a file, a glob, or a path that they will find missing."""
    path = source.file
    if not isinstance(path, Path) or source.query is not None or _is_pipe(path):
        return False
    return not os.path.isdir(path) and not (os.path.isfile(path) and database_in(path))  # noqa: PTH112, PTH113


def fetch(source: Source, key: str, parameters: Parameters) -> Reply:
    """Fetch a source that is no plain file, within `fetching`. `key` is the setting that names it."""
    session = _session.get()
    assert session is not None, "fetch needs `with fetching()`"
    name = "standard input" if source.file == STANDARD_INPUT else str(source.file)
    place, wanted = f"{key} ({name})" if key else name, sorted(parameters_of(source))
    refuse(unknown_parameter(place, each, parameters) for each in wanted if each not in parameters)
    if source.query is not None and not is_one_select(source.query):
        raise InputError(Fault(place, "the query is not one SELECT", "Give one statement, which only reads"))
    used = {each: parameters[each] for each in wanted}

    secrets = Secrets(place, session.read_block)

    def once(identity: object, source: Source, prepare: Callable[[], Callable[[Transfer], Reply]]) -> Reply:
        if identity not in session.replies:
            log.info("Fetching %s", place)
            try:
                reply = with_retries(prepare(), source, place, session.new_folder(), secrets.scrub)
            except InputError as error:
                reply = InputError(
                    *(replace(each, problem=secrets.scrub(each.problem)) for each in error.faults)
                )
            except SourceError as error:
                reply = error
            session.replies[identity] = reply
        if isinstance(reply := session.replies[identity], Exception):
            raise reply
        return reply

    if source.file == STANDARD_INPUT or (isinstance(source.file, Path) and _is_pipe(source.file)):
        # What was read from a pipe is gone, so there is no second try, and all who name it share the reply.
        piped = once(
            source.file, source.model_copy(update={"retries": 0}), lambda: partial(_read_pipe, name=name)
        )
        if source.query is None:
            return piped
        source = source.model_copy(update={"file": piped.pattern})
    options = (getattr(source, each) for each in sorted(FETCH_OPTIONS - {"headers"}))
    identity = (source.file, *options, *source.headers.items(), *used.items())
    return once(identity, source, partial(_fetcher, source, name, used, secrets))


def _fetcher(
    source: Source, name: str, parameters: Parameters, secrets: Secrets
) -> Callable[[Transfer], Reply]:
    """Look up the secrets once, and return the function that makes one try."""
    query = source.query
    bound = {each: parameters[each] for each in sorted(query_parameters(query or ""))}
    if isinstance(source.file, Address):
        target = secrets.fill_url(fill_parameters(source.file.written, parameters))
    else:
        target = str(source.file)
    scheme = target.partition("://")[0].partition("+")[0].lower() if "://" in target else ""
    headers = {header: secrets.fill(value.get_secret_value()) for header, value in source.headers.items()}
    key_id, secret_key = (
        None if each is None else secrets.fill(each.get_secret_value())
        for each in (source.access_key_id, source.secret_access_key)
    )
    access = Access(source.endpoint and secrets.fill_url(source.endpoint), key_id, secret_key)

    def files_of(transfer: Transfer) -> dict[Path, str]:
        if scheme in ("http", "https"):
            from .web import download  # slow to import

            pages = download(transfer, target, headers)
            return {page: f"{name}, page {n}" if len(pages) > 1 else name for n, page in enumerate(pages, 1)}
        if scheme in ("s3", "s3a"):
            return _joined(transfer, name, download_objects(transfer, target, access))
        if scheme in ("", "sqlite", "duckdb", "file"):
            return _local_files(transfer, name, locate(target, Path()))
        cure = _OTHER_SCHEMES.get(
            scheme, "Use http(s)://, s3://, postgresql:// or a path, or pipe the data in"
        )
        raise transfer.refusal(f"Nightplan cannot fetch from {quoted(scheme + '://')}", cure)

    def run(transfer: Transfer) -> Reply:
        files = {} if scheme in _POSTGRES else files_of(transfer)
        if query is None and (not files or any(map(database_in, files))):
            cure = f"Give {option('query')}, as in SELECT time, load_mw FROM readings"
            raise transfer.refusal("this is a database, and no query is given", cure)
        if query is not None and files:
            if len(files) > 1:
                raise transfer.refusal("a query is given, but these are several files", "Name one database")
            files = {query_file(transfer, next(iter(files)), query, bound): name}
        elif query is not None:
            files = {query_postgres(transfer, target, query, bound): name}
        return Reply(name, files, secrets.scrub)

    return run


def _local_files(transfer: Transfer, name: str, path: Path | Address) -> dict[Path, str]:
    if not isinstance(path, Path):
        raise transfer.refusal(
            "this is no valid address", "Write it as sqlite:///PATH, or give only the path"
        )
    if path.is_file():
        return {path: name}
    if not path.is_dir() or transfer.source.query is not None:
        raise InputError(missing_file(path, transfer.place))
    try:
        found = files_under(path)
        files = {each: found[each] for each in data_names(transfer, found)}
        if not any(is_parquet(*each) for each in files.items()):
            cure = "Name a file in it, or for history a glob such as *.csv"
            raise transfer.refusal("this is a folder without Parquet files", cure)
        transfer.count(sum(each.stat().st_size for each in files.values()))
    except OSError as error:
        problem = f"{error.filename} cannot be read ({error.strerror})"
        raise transfer.refusal(problem, "Check its permissions") from None
    return {join_parquet(transfer, files): name}


def _joined(transfer: Transfer, name: str, objects: dict[str, Path]) -> dict[Path, str]:
    """Parquet objects are the parts of one table. Others stay apart, like the files of a glob."""
    if len(objects) == 1 and "=" not in next(iter(objects)):
        return dict.fromkeys(objects.values(), name)
    if any(is_parquet(*each) for each in objects.items()):
        return {join_parquet(transfer, objects): name}
    return {path: f"{name}, object {key}" for key, path in objects.items()}


def _is_pipe(path: Path) -> bool:
    try:
        return stat.S_ISFIFO(path.stat().st_mode)
    except (OSError, ValueError):
        return False


def _read_pipe(transfer: Transfer, name: str) -> Reply:
    # Unbuffered, because a thread that still waits in a buffered read would hold its lock at the exit.
    if isinstance(path := transfer.source.file, Path):
        with path.open("rb", buffering=0) as stream:
            saved = transfer.save("pipe", iter(partial(stream.read, CHUNK_BYTES), b""))
    elif sys.stdin is None or sys.stdin.isatty():
        raise transfer.refusal(
            "nothing is piped in", "Put the command that writes the data and a | before it"
        )
    else:
        stream = getattr(sys.stdin.buffer, "raw", sys.stdin.buffer)
        saved = transfer.save("pipe", iter(partial(stream.read, CHUNK_BYTES), b""))
    if ends_mid_line(saved):
        log.warning(
            "%s ends within a line. If its writer failed, the last value is cut short.", transfer.place
        )
    return Reply(name, {saved: name}, is_piped=True)
