"""Nightplan plans investment in distribution feeders, and proves how near the best its plan is.

    study = nightplan.load_study("study.toml", overrides={"horizon.years": 5})
    result = nightplan.solve(study)
    print(result.plan)

The names in `__all__`, and those of `nightplan.kinds` and `nightplan.assets`, are public. All other
modules are private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .api.networks import PowerFlowResult, power_flow
    from .api.planning import assess, build_model, evaluate, load_study, solve, write_model
    from .api.result import Result
    from .api.stored import StoredResults, open_results
    from .schemas.errors import Fault, InputError, NightplanError, RunError
    from .schemas.study import Study
else:
    # Each name is imported on first use, so that a command does not wait for libraries it never needs.
    # Type checkers do not see this branch, and so they still report a misspelt name.
    _NAMES_BY_MODULE = {
        ".api.networks": ("PowerFlowResult", "power_flow"),
        ".api.planning": ("assess", "build_model", "evaluate", "load_study", "solve", "write_model"),
        ".api.result": ("Result",),
        ".api.stored": ("StoredResults", "open_results"),
        ".schemas.errors": ("Fault", "InputError", "NightplanError", "RunError"),
        ".schemas.study": ("Study",),
    }

    def __getattr__(name: str) -> Any:
        for module, names in _NAMES_BY_MODULE.items():
            if name in names:
                return getattr(import_module(module, __name__), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, *(name for name in globals() if name.startswith("__"))]


__all__ = [
    "Fault",
    "InputError",
    "NightplanError",
    "PowerFlowResult",
    "Result",
    "RunError",
    "StoredResults",
    "Study",
    "assess",
    "build_model",
    "evaluate",
    "load_study",
    "open_results",
    "power_flow",
    "solve",
    "write_model",
]
