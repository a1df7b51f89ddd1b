"""A parallel map. HiGHS and the compiled code release the interpreter's lock, so threads will do."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

T = TypeVar("T")


def in_threads(work: Callable[[Any], T], items: Iterable[Any], threads: int) -> list[T]:
    if threads <= 1:
        return [work(item) for item in items]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, items))
