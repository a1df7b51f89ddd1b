import base64
import gzip
import logging
import time
from datetime import UTC, date, datetime

import pytest
from support.fetches import fetched
from support.servers import PASSWORD, web_server

from nightplan.readers.sources.transfer import SourceError
from nightplan.schemas.errors import InputError
from nightplan.schemas.secrets import split_password

BODY = b"time,mw\n2024-01-01T00:00Z,1.25\n"


def test_parameters_and_secrets_reach_the_server_and_no_log(web, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG)
    monkeypatch.setenv("SECRET", PASSWORD + "%41&\n")
    web.pages["/2024/03"] = BODY
    url = web.url.replace("//", "//me:${SECRET}@") + "/{as_of:%Y/%m}?a={since}&b={since:%s}&t=${SECRET}"
    parameters = {"as_of": date(2024, 3, 5), "since": datetime(1970, 1, 2, tzinfo=UTC)}
    assert fetched(url, parameters, headers={"X-Key": "${SECRET}"}) == [BODY]
    (request,), secret = web.requests, PASSWORD + "%41&"
    assert request.parameters == {"a": "1970-01-02T00:00:00Z", "b": "86400", "t": secret}
    assert base64.b64decode(request.headers["Authorization"].split()[1]).decode() == f"me:{secret}"
    assert request.headers["X-Key"] == secret
    assert "Fetching" in caplog.text and "s3cr3t" not in caplog.text


def test_an_at_sign_after_the_host_is_no_part_of_the_password():
    assert split_password("http://me:p@w@host/a@b?c=d@e") == ("http://me:", "p@w", "@host/a@b?c=d@e")
    assert split_password("http://me:p/w@host/a") == ("http://me:", "p/w", "@host/a")


def test_an_unset_variable_is_named(web):
    with pytest.raises(InputError, match="variable NO_SUCH_TOKEN is not set"):
        fetched(web.url + "/?token=${NO_SUCH_TOKEN}")
    assert not web.requests


BAD_REPLIES = {
    "busy": lambda request: request.send("", 503),
    "too many": lambda request: request.send("", 429, Retry_After=0),
    "empty": lambda request: request.send(""),
    "short": lambda request: request.send(BODY[:8], Content_Length=len(BODY)),
    "no length": lambda request: request.send(BODY[:-2], Content_Length=None),
    "chunks": lambda request: request.send(b"2\r\na\n\r\n", Content_Length=None, Transfer_Encoding="chunked"),
    "gzip": lambda request: request.send(gzip.compress(BODY)[:-10], Content_Encoding="gzip"),
    "part": lambda request: request.send(BODY[:8], 206),
    "hangs up": lambda request: None,
}


@pytest.mark.parametrize("fault", BAD_REPLIES)
def test_a_passing_fault_is_tried_again(web, fault):
    web.pages["/"] = lambda request: (
        BAD_REPLIES[fault](request) if len(web.requests) < 3 else request.send(BODY)
    )
    with pytest.raises(SourceError, match="could not be fetched"):
        fetched(web.url, retries=0)
    assert fetched(web.url) == [BODY]
    assert len(web.requests) == 3


def test_a_wrong_address_is_not_tried_again_and_shows_no_secret(web):
    with pytest.raises(InputError, match="404 Not Found") as error:
        fetched(web.url.replace("//", f"//me:{PASSWORD}@") + "/gone?api_key=s3cr3t&zone=DE")
    assert f"{web.url.replace('//', '//me:***@')}/gone?api_key=***&zone=DE" in str(error.value)
    assert len(web.requests) == 1


def test_the_time_limit_holds_for_a_reply_that_drips(web):
    def drip(request):
        request.send("", Content_Length=10**6)
        while True:
            request.wfile.write(b"1")
            time.sleep(0.02)

    web.pages["/"] = drip
    with pytest.raises(SourceError, match=r"within 0\.3 s"):
        fetched(web.url, timeout_s=0.3, retries=0)


def test_the_size_limit_holds_however_the_reply_is_sent(web):
    large = b"0\n" * 100_000
    web.pages["/stated"] = large
    web.pages["/unstated"] = lambda request: request.send(large, Content_Length=None)
    web.pages["/packed"] = lambda request: request.send(gzip.compress(large), Content_Encoding="gzip")
    for path in web.pages:
        assert fetched(web.url + path) == [large]
        with pytest.raises(InputError, match=r"limit of 0\.1 MB"):
            fetched(web.url + path, max_mb=0.1)


def test_pages_and_redirects_are_followed_and_secrets_stay_with_their_server(web):
    with web_server() as other:
        web.pages["/1"] = lambda request: request.send("one\n", Link='</2>; rel="next"')
        web.pages["/2"] = lambda request: request.send("", 302, Location=other.url)
        other.pages["/"] = "two\n"
        assert fetched(web.url.replace("//", "//me:pw@") + "/1", headers={"X-Key": "k"}) == [
            b"one\n",
            b"two\n",
        ]
    sent = [{"X-Key", "Authorization"} & set(each.headers) for each in web.requests + other.requests]
    assert list(map(len, sent)) == [2, 2, 0]
    web.pages["/2"] = lambda request: request.send("", 302, Location="/1")
    with pytest.raises(InputError, match="do not end"):
        fetched(web.url + "/1")
