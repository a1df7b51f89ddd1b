import pytest
from support.studies import read_study, solve_checked


@pytest.fixture(scope="module")
def example(request):
    """The study that the test module names as STUDY, and its outcome."""
    study = read_study(request.module.STUDY)
    return study, solve_checked(study)
