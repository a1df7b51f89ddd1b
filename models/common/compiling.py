"""Numba's settings for the few loops that NumPy cannot express.

Keep an entry and all that it calls in one file: numba renews its cache only when that file changes.
"""

from typing import Any, cast

from numba import njit

# Such code allocates nothing. Without reference counts, passing its arrays around costs nothing either.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

compiled_entry = cast(Any, njit)(cache=True, nogil=True, **_OPTIONS)
"""For what Python calls. It is compiled on first use, and kept on disk."""
compiled = cast(Any, njit)(no_cpython_wrapper=True, **_OPTIONS)
"""For what only compiled code calls. Leaving out the entry from Python shortens the first run."""
