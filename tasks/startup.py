"""Makes a process of Nightplan's own start sooner. It imports little, so that it can come before all else.

A program that calls the Python API is left as it is.
"""

import atexit
import gc
import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

_PVLIB_PARTS = (
    "albedo atmosphere bifacial clearsky iam inverter iotools irradiance ivtools location modelchain pvarray "
    "pvsystem scaling shading singlediode snow soiling solarposition spa spectrum temperature tools tracking "
    "transformer"
)
DEFERRED = {
    "pvlib": [f"pvlib.{part}" for part in _PVLIB_PARTS.split()],
    "pyomo.common": ["scipy.integrate", "scipy.stats"],
    "scipy._lib._array_api": ["numpy.f2py", "numpy.testing"],
}
"""By module, what it imports and does not use at once. If a library changes, an entry only saves no time."""


@cache
def tune_own_process() -> None:
    """Collect garbage rarely, and put off the imports that libraries make in vain.

    Imports and models make millions of objects that all stay in use. Python would search them for garbage
    after every 700, and several times more at exit.
    """
    gc.set_threshold(200_000, 20, 20)
    atexit.register(gc.freeze)
    sys.meta_path.insert(0, _Finder())
    # OpenBLAS's idle threads would each spin for a tenth of a second, after every call and at its import.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")


@contextmanager
def importing() -> Iterator[None]:
    """Never search for garbage among the objects that this block's imports make, or that came before."""
    modules_before = len(sys.modules)
    gc.disable()
    try:
        yield
    finally:
        if len(sys.modules) > modules_before:
            gc.freeze()
        gc.enable()


class _Finder:
    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name in DEFERRED else None
        if spec is None or spec.origin is None or type(spec.loader) is not SourceFileLoader:
            return None
        spec.loader = _SparingLoader(name, spec.origin)
        return spec


class _SparingLoader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        with _standing_in(DEFERRED[self.name]):
            super().exec_module(module)


@contextmanager
def _standing_in(names: Iterable[str]) -> Iterator[None]:
    """Within this block, importing one of these modules gives a stand-in. Later imports are as ever.

    With `importlib.util.LazyLoader`, a module may run twice, and threads may see half of it.
    """
    stand_ins = []
    for name in names:
        package, _, part = name.rpartition(".")
        if package in sys.modules and name not in sys.modules:
            stand_ins.append(_StandIn(name))
            sys.modules[name] = vars(sys.modules[package])[part] = stand_ins[-1]
    try:
        yield
    finally:
        for each in stand_ins:
            _withdraw(each)


class _StandIn(ModuleType):
    """Imports the module of its name when something of it is asked for."""

    def __getattr__(self, name: str) -> Any:
        _withdraw(self)
        return getattr(import_module(self.__name__), name)


def _withdraw(stand_in: ModuleType) -> None:
    if sys.modules.get(stand_in.__name__) is stand_in:
        del sys.modules[stand_in.__name__]
