import pytest

from nightplan.readers.series.history import read_history
from nightplan.schemas.history import HistorySource


@pytest.fixture
def read(tmp_path):
    def read(content, kind="demand", default=None, currency=None, **options):
        path = tmp_path / "history.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_history(kind, HistorySource(file=path, **options), default, currency)

    return read
