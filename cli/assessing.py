"""The command that assesses a feeder as it stands."""

from ..schemas.errors import InputError
from .options import DEFAULT_WORKSPACE, AsOf, Direct, Json, Overrides, Strict, StudyFile, Workspace
from .planning import run


def assess(
    study: StudyFile,
    overrides: Overrides = None,
    as_of: AsOf = None,
    direct: Direct = False,
    strict: Strict = False,
    workspace: Workspace = DEFAULT_WORKSPACE,
    as_json: Json = False,
) -> None:
    """Solve every hour in AC with nothing built: where limits break, and what each bus can host."""
    from ..models.registry import find_kind
    from ..schemas.kind import cannot_assess
    from ..tasks.inputs import read_study

    try:
        kind = read_study(study, overrides or []).kind
    except InputError:  # As an assessment, it may need fewer keys. The run reports what is still wrong.
        kind = None
    if kind is not None and not find_kind(kind).assessment_views:
        raise InputError(cannot_assess(kind))
    overrides = [*(overrides or []), "task=assess"]
    run(study, overrides, as_of, direct=direct, strict=strict, workspace=workspace, as_json=as_json)
