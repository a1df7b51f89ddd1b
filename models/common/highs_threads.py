"""Lets Nightplan share a process with a program that uses HiGHS itself."""

from collections.abc import Iterator
from contextlib import contextmanager

import highspy


@contextmanager
def own_highs_threads() -> Iterator[None]:
    """HiGHS fixes its number of threads at its first solve, and refuses any later solve that asks otherwise.

    Resetting it before and after lets Nightplan use one thread, and the caller as many as it likes.
    """
    highspy.Highs.resetGlobalScheduler(True)
    try:
        yield
    finally:
        highspy.Highs.resetGlobalScheduler(True)
