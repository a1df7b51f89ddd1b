"""The keys of a plate-cutting study."""

from pydantic import Field

from ....schemas.settings import Settings, SolverSettings, StudyPath
from ....schemas.study import StudySettings
from .tables import MAX_MM


class PlateFiles(Settings):
    slabs: StudyPath
    items: StudyPath
    weight_classes: StudyPath


class Material(Settings):
    density_kg_m3: float = Field(default=7850, ge=1, le=1e5)
    price_per_kg: float = Field(default=1, ge=0, le=1e9, description="For slabs without a purchase price")


class Saw(Settings):
    kerf_mm: float = Field(default=0, ge=0, le=1000, description="The width that a cut removes")
    min_leftover_mm: float = Field(default=10, ge=0, le=MAX_MM, description="A thinner piece is scrap")
    exact_thickness: bool = Field(default=False, description="Never slice an item from a thicker slab")
    may_rotate: bool = Field(default=True, description="For items that do not say")


class Search(Settings):
    runs: int = Field(
        default=8, ge=1, le=10**6, description="Of annealing, for a grade that is not solved exactly"
    )
    seed: int = Field(default=0, ge=0)


class PlateSolver(SolverSettings):
    gap: float = Field(default=1e-6, ge=0, lt=1, description="Relative gap at which a plan is optimal")


class PlateSettings(StudySettings):
    tables: PlateFiles
    material: Material = Material()
    saw: Saw = Saw()
    search: Search = Search()
    solver: PlateSolver = PlateSolver()  # pyright: ignore[reportIncompatibleVariableOverride]
