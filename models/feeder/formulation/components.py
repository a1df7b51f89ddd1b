"""Named, indexed Pyomo components that grow one entry at a time."""

from typing import Any

import pyomo.environ as pyo

Key = tuple[str | int, ...]


class Components:
    """Adds variables and constraints to a model, and keeps the order in which they came.

    In that order, the columns and rows of one branch lie together, which the simplex method profits from.
    """

    def __init__(self, name: str) -> None:
        self.model: Any = pyo.ConcreteModel(name)
        self.variables: list[Any] = []
        self.constraints: list[Any] = []

    def variable(
        self, name: str, key: Key, lower: float | None = 0, upper: float | None = None, *, whole: bool = False
    ) -> Any:
        if (family := self.model.component(name)) is None:
            family = pyo.Var(pyo.Any, dense=False, domain=pyo.Integers if whole else pyo.Reals)
            self.model.add_component(name, family)
        count = len(family)
        variable: Any = family[key]
        if len(family) == count:
            raise ValueError(f"The variable {variable.name} is declared twice")
        variable.setlb(lower)
        variable.setub(upper)
        self.variables.append(variable)
        return variable

    def constraint(self, name: str, key: Key, relation: Any) -> Any:
        if (family := self.model.component(name)) is None:
            family = pyo.Constraint(pyo.Any)
            self.model.add_component(name, family)
        if key in family:
            raise ValueError(f"The constraint {family[key].name} is declared twice")
        self.constraints.append(family.add(key, relation))
        return self.constraints[-1]

    def expression(self, name: str, key: Key, value: Any) -> Any:
        if (family := self.model.component(name)) is None:
            family = pyo.Expression(pyo.Any)
            self.model.add_component(name, family)
        family[key] = value
        return family[key]
