"""What all fetches share: a folder for the reply, a size limit, a time-out, and further tries."""

import logging
import re
import shutil
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from contextvars import copy_context
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from ...schemas.errors import Fault, InputError, RunError
from ...schemas.settings import Source
from ..messages import option

log = logging.getLogger(__name__)

CHUNK_BYTES = 1 << 16
FIRST_PAUSE_S = 2
"""The pause before the second try. Each later one is twice as long."""
LONGEST_PAUSE_S = 120
_GRACE_S = 2
"""How long a fetch that was told to stop gets to close its connection."""

Result = TypeVar("Result")


class SourceError(RunError):
    """A source that did not deliver, through no fault of the study."""


class PassingError(Exception):
    """A fault that another try may not meet. `wait_s` is the pause that the server asked for."""

    def __init__(self, reason: str, wait_s: float = 0) -> None:
        super().__init__(reason)
        self.wait_s = wait_s


@dataclass
class Transfer:
    """One try at fetching a source into a folder."""

    source: Source
    place: str
    """The setting and the address without secrets, for messages."""
    folder: Path
    received_bytes: int = 0
    stopped: threading.Event = field(default_factory=threading.Event)
    interrupt: Callable[[], object] = lambda: None
    """Set by a fetch that can be stopped from another thread."""

    def refusal(self, problem: str, cure: str) -> InputError:
        return InputError(Fault(self.place, problem, cure))

    def missing_extra(self, extra: str) -> InputError:
        return self.refusal(f"this needs Nightplan's extra {extra!r}", f"Run `uv sync --extra {extra}`")

    def expect(self, size_bytes: int) -> None:
        """Refuse the reply if this much more would take it beyond the limit."""
        if self.received_bytes + size_bytes > self.source.max_mb * 1e6:
            problem = f"the reply is larger than the limit of {self.source.max_mb:,g} MB"
            raise self.refusal(problem, f"Ask for less, or raise {option('max_mb')}")

    def count(self, size_bytes: int) -> None:
        if self.stopped.is_set():
            raise PassingError("it was stopped")
        self.expect(size_bytes)
        self.received_bytes += size_bytes

    def new_file(self, name: str) -> Path:
        """A name in the folder. Its number keeps the order, and the server has no say in where it is."""
        plain = re.sub(r"[^\w.-]", "_", name)[-80:]
        return self.folder / f"{sum(1 for _ in self.folder.iterdir()):06d}-{plain}"

    def save(self, name: str, chunks: Iterable[bytes]) -> Path:
        path = self.new_file(name)
        with path.open("wb") as file:
            for chunk in chunks:
                self.count(len(chunk))
                file.write(chunk)
        return path


def with_retries(
    fetch: Callable[[Transfer], Result],
    source: Source,
    place: str,
    folder: Path,
    scrub: Callable[[str], str],
) -> Result:
    """Try a fetch until it succeeds or the tries are used up. Each try has an empty folder of its own."""
    tries = 0
    while True:
        tries += 1
        transfer = Transfer(source, place, folder / str(tries))
        transfer.folder.mkdir()
        try:
            return _in_time(fetch, transfer)
        except PassingError as error:
            reason, wait_s = scrub(str(error)), error.wait_s
        shutil.rmtree(transfer.folder, ignore_errors=True)
        if tries > source.retries:
            count = f" in {tries} tries" if tries > 1 else ""
            raise SourceError(f"{place} could not be fetched{count}: {reason}. The stored data is unchanged.")
        pause_s = min(max(FIRST_PAUSE_S * 2 ** (tries - 1), wait_s), LONGEST_PAUSE_S)
        log.warning("%s: %s. Trying again in %g s.", place, reason, pause_s)
        time.sleep(pause_s)


def first_line(error: BaseException) -> str:
    """A library's message, without the lines that repeat the query or the address."""
    return (str(error).strip().splitlines() or [type(error).__name__])[0].rstrip(".")


def _in_time(fetch: Callable[[Transfer], Result], transfer: Transfer) -> Result:
    """Run the fetch in a thread, since the libraries' own time-outs start again with each byte that comes."""
    results, errors = [], []

    def work() -> None:
        try:
            results.append(fetch(transfer))
        except BaseException as error:
            errors.append(error)

    thread = threading.Thread(target=copy_context().run, args=[work], daemon=True)
    thread.start()
    try:
        thread.join(transfer.source.timeout_s)
    finally:
        if is_late := not results and not errors:
            transfer.stopped.set()
            with suppress(Exception):
                transfer.interrupt()
            thread.join(_GRACE_S)
    if is_late:
        limit = f"{transfer.source.timeout_s:g} s, the limit of {option('timeout_s')}"
        raise PassingError(f"it gave no whole reply within {limit}")
    if errors:
        raise errors[0]
    return results[0]
