"""Fetches objects over the S3 protocol. It calls only the endpoint that the user names."""

import logging
import os
import re
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from ..messages import option
from .partitions import data_names
from .transfer import CHUNK_BYTES, PassingError, Transfer, first_line

_LOCAL_PROVIDERS = ("env", "shared-credentials-file", "config-file")
"""The places to look for keys that need no network. The others ask a metadata address or a cloud service."""
_PASSING_CODES = ("SlowDown", "RequestTimeout", "Throttling", "PreconditionFailed")


@dataclass(frozen=True)
class Access:
    """A source's settings for its store, with their secrets looked up."""

    endpoint: str | None
    key_id: str | None = field(repr=False)
    secret_key: str | None = field(repr=False)


def download_objects(transfer: Transfer, url: str, access: Access) -> dict[str, Path]:
    """The object that the URL names, or those under its prefix or matching its glob, by their keys."""
    try:
        from botocore import exceptions
    except ImportError:
        raise transfer.missing_extra("s3") from None

    bucket, _, key = url.partition("://")[2].partition("/")
    try:
        with closing(_client(transfer, access)) as client:
            return _download(transfer, client, bucket, unquote(key))
    except exceptions.ClientError as error:
        code, status = (
            error.response["Error"].get("Code"),
            error.response["ResponseMetadata"]["HTTPStatusCode"],
        )
        answer = f"the store answered {status} {code}"
        if status >= 500 or status == 429 or code in _PASSING_CODES:
            raise PassingError(answer) from None
        cure = "Correct the address" if status == 404 else "Check the keys, their rights and the region"
        raise transfer.refusal(answer, cure) from None
    except (exceptions.IncompleteReadError, exceptions.ResponseStreamingError):
        raise PassingError("the reply was cut off") from None
    except exceptions.SSLError:
        cure = "If your own authority signed it, name that authority's certificate in AWS_CA_BUNDLE"
        raise transfer.refusal("the store's certificate is not trusted", cure) from None
    except (exceptions.ConnectionError, exceptions.HTTPClientError) as error:
        raise PassingError(f"the store cannot be reached ({first_line(error)})") from None
    except (exceptions.BotoCoreError, ValueError) as error:
        cure = "Check the bucket's name, the endpoint and the keys"
        raise transfer.refusal(f"the store cannot be asked ({first_line(error)})", cure) from None


def _client(transfer: Transfer, access: Access) -> Any:
    from botocore import UNSIGNED
    from botocore.config import Config
    from botocore.session import Session

    source = transfer.source
    endpoint = access.endpoint or os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")
    if not endpoint:
        cure = (
            f"Give {option('endpoint')} or set AWS_ENDPOINT_URL, as in https://s3.eu-central-1.amazonaws.com"
        )
        raise transfer.refusal("the object store's endpoint is not named", cure)
    if bool(access.key_id) != bool(access.secret_key):
        raise transfer.refusal("only one of access_key_id and secret_access_key is given", "Give both")
    logger = logging.getLogger("botocore")
    logger.setLevel(max(logger.getEffectiveLevel(), logging.INFO))  # Its debug log shows the keys.
    session = Session()
    # The mode "auto", which a user's AWS settings may choose, asks the metadata address for the region.
    session.set_config_variable("defaults_mode", "standard")
    if access.key_id and access.secret_key:
        session.set_credentials(access.key_id, access.secret_key)
    elif not source.cloud_credentials:
        resolver = session.get_component("credential_provider")
        resolver.providers = [each for each in resolver.providers if each.METHOD in _LOCAL_PROVIDERS]
    config = Config(
        signature_version="s3v4" if session.get_credentials() else UNSIGNED,
        connect_timeout=source.timeout_s + 1,
        read_timeout=source.timeout_s + 1,
        retries={"total_max_attempts": 1},
        s3={"addressing_style": "path", "use_accelerate_endpoint": False},
    )
    in_endpoint = re.search(r"s3[.-]([a-z]{2}(?:-[a-z]+)+-\d)\.", endpoint)
    region = source.region or (in_endpoint and in_endpoint[1]) or os.environ.get("AWS_REGION")
    region = region or session.get_config_variable("region") or "us-east-1"
    return session.create_client("s3", region_name=region, endpoint_url=endpoint, config=config)


def _download(transfer: Transfer, client: Any, bucket: str, key: str) -> dict[str, Path]:
    def save(name: str, **condition: str) -> Path:
        reply = client.get_object(Bucket=bucket, Key=name, **condition)
        with closing(reply["Body"]) as body:
            transfer.expect(reply.get("ContentLength", 0))
            return transfer.save(name.rpartition("/")[2], body.iter_chunks(CHUNK_BYTES))

    is_glob = "*" in key
    if key and not is_glob and not key.endswith("/"):
        # Asked for directly, since a user may have the right to read an object but not to list its bucket.
        try:
            return {key.rpartition("/")[2]: save(key)}
        except client.exceptions.NoSuchKey:
            key += "/"
    prefix = key.partition("*")[0]
    folder = prefix[: prefix.rfind("/") + 1]
    found = {
        each["Key"].removeprefix(folder): each
        for each in _listing(transfer, client, bucket, prefix)
        if not is_glob or fnmatchcase(each["Key"], key)
    }
    if not (names := data_names(transfer, found)):
        raise transfer.refusal("the bucket has no such object", "Correct the address")
    transfer.expect(sum(found[name]["Size"] for name in names))
    # An object that changes after the listing fails the try, so that old and new parts are never mixed.
    return {name: save(found[name]["Key"], IfMatch=found[name]["ETag"]) for name in names}


def _listing(transfer: Transfer, client: Any, bucket: str, prefix: str) -> Iterator[dict[str, Any]]:
    for page in client.get_paginator("list_objects_v2").paginate(Bucket=bucket, Prefix=prefix):
        transfer.count(sum(len(each["Key"]) for each in page.get("Contents", [])))
        yield from page.get("Contents", [])
