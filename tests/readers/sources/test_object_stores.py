import io

import polars as pl
import pytest
from support.fetches import fetched, fetched_rows

from nightplan.readers.sources.transfer import SourceError
from nightplan.schemas.errors import InputError

pytest.importorskip("botocore", reason="needs the extra s3")


def parquet(**columns):
    pl.DataFrame(columns).write_parquet(buffer := io.BytesIO())
    return buffer.getvalue()


def test_an_object_a_pattern_and_a_partitioned_prefix(s3):
    for key, body in {
        "csv/a b.csv": b"a\n",
        "csv/b.csv": b"b\n",
        "csv/c.txt": b"c\n",
        "lake/month=10/part.parquet": parquet(mw=[10.0]),
        "lake/month=2/part.parquet": parquet(mw=[2.0]),
        "lake/_SUCCESS": b"",
        "lake-old/part.parquet": parquet(mw=[99.0]),
    }.items():
        s3.put(key, body)
    assert fetched("s3://meters/csv/a b.csv", endpoint=s3.url) == [b"a\n"]
    assert fetched("s3://meters/csv/*.csv", endpoint=s3.url) == [b"a\n", b"b\n"]
    rows = [{"mw": 2, "month": "2"}, {"mw": 10, "month": "10"}]
    assert fetched_rows("s3://meters/lake", endpoint=s3.url) == rows
    for url, options, words in [
        ("s3://meters/nothing.csv", {}, "no such object"),
        ("s3://other/a.csv", {}, "404 NoSuchBucket"),
        ("s3://meters/lake/", {"max_mb": 1e-4}, "larger than the limit"),
    ]:
        with pytest.raises(InputError, match=words):
            fetched(url, endpoint=s3.url, **options)


def test_there_is_no_default_endpoint(loopback_only, monkeypatch):
    monkeypatch.setattr("botocore.session.Session.create_client", lambda *_, **__: pytest.fail("a client"))
    with pytest.raises(InputError, match="endpoint is not named"):
        fetched("s3://meters/a.csv")


def test_the_metadata_service_is_asked_only_on_request(web, monkeypatch):
    """The test's own web server stands for both the store and the metadata service."""
    monkeypatch.setenv("AWS_EC2_METADATA_SERVICE_ENDPOINT", web.url)
    monkeypatch.setenv("AWS_DEFAULTS_MODE", "auto")
    monkeypatch.delenv("AWS_EC2_METADATA_DISABLED")
    web.pages["/meters/a.csv"] = "a\n"
    assert fetched("s3://meters/a.csv", endpoint=web.url) == [b"a\n"]
    assert [(each.path, each.headers["Authorization"]) for each in web.requests] == [("/meters/a.csv", None)]
    fetched("s3://meters/a.csv", endpoint=web.url, cloud_credentials=True)
    assert any("security-credentials" in each.path for each in web.requests)


def test_a_cut_off_object_is_tried_again_with_the_given_keys(web, monkeypatch):
    monkeypatch.setenv("KEY", "dummy-key")
    web.pages["/meters/a.csv"] = lambda request: request.send("a\n", Content_Length=9)
    with pytest.raises(SourceError, match="in 3 tries: the reply was cut off"):
        fetched("s3://meters/a.csv", endpoint=web.url, access_key_id="dummy-id", secret_access_key="${KEY}")
    assert ["Credential=dummy-id/" in each.headers["Authorization"] for each in web.requests] == [True] * 3
