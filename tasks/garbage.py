"""Tunes Python's garbage collector. It imports little, so that it can come before all other imports."""

import atexit
import gc


def collect_garbage_rarely() -> None:
    """For a process of Nightplan's own. Imports and models make millions of objects that all stay in use.

    Python would search them for garbage after every 700, and several times more at exit.
    """
    gc.set_threshold(200_000, 20, 20)
    atexit.register(gc.freeze)
