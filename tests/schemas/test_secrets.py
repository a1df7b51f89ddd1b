import random

import pytest
from support.commands import write_feeder

from nightplan.schemas.errors import InputError
from nightplan.schemas.secrets import hide_secrets, holds_secret
from nightplan.tasks.inputs import read_study
from nightplan.tasks.lineage import settings_hash


@pytest.mark.parametrize(
    "text",
    [
        "https://host:8080/a?mail=me@example.org&signal=P1&from={since:%Y-%m-%d %H}",
        "postgresql://me:${block:db}@host:5432/db?sslmode=require",
        "postgresql://me@host:5432/db",
        "https://${block:user}:${PASSWORD}@${HOST}:${PORT}/a?token=${TOKEN}",
        "postgresql://host:5432/db?user=me@corp",
        "http://[::1]:8080/a?mail=me@example.org",
        "https://me:${PASSWORD}@host/a?mail=me@example.org",
        "C:/Users/me@work/a:b.csv",
    ],
)
def test_an_address_without_a_secret_is_shown_whole(text):
    assert hide_secrets(text) == text and not holds_secret(text)


def test_no_part_of_a_password_is_shown():
    generator = random.Random(0)
    for _ in range(300):
        password = "XX" + "".join(generator.choices("X@/:#?%&=$'{}[] \\", k=6)) + "XX"
        for url in (
            "https://me:{}@host/a.csv",
            "/folder/https:/me:{}@host",
            "postgresql://me@corp:{}@host/db",
        ):
            assert "X" not in hide_secrets(f"the file {url.format(password)} does not exist")


@pytest.mark.parametrize(
    "url",
    [
        "https://XX@host/a",
        "https://host/?a=1&securityToken=XX",
        "${BASE}/a?sig=XX",
        "postgres://h/d?password=XX",
    ],
)
def test_a_token_is_hidden(url):
    assert hide_secrets(url) == url.replace("XX", "***")


def test_settings_hold_no_secret_and_a_source_is_no_part_of_their_hash(tmp_path):
    study = write_feeder(tmp_path)
    source = {"file": "https://me:s3cr3t@127.0.0.1/a?key=s3cr3t", "headers": {"X": "s3cr3t"}, "retries": 5}
    changes = {"network.buses": source} | {f"history.demand.{key}": value for key, value in source.items()}
    settings = read_study(study, changes)
    assert "s3cr3t" not in f"{settings!r} {settings.model_dump()} {settings.model_dump_json()}"
    assert (
        settings.model_dump(mode="json")["history"]["demand"]["file"] == "https://me:***@127.0.0.1/a?key=***"
    )
    assert settings_hash(settings) == settings_hash(read_study(study))


@pytest.mark.parametrize(
    "override",
    [
        "history.demand.file=https://me:s3cr3t@127.0.0.1/a",
        "history.demand.headers.Authorization=Bearer s3cr3t",
        "history.demand.headers.X-Custom=s3cr3t",
        'network.buses={file="s3://a/b", secret_access_key="s3cr3t", access_key_id="${ID}"}',
    ],
)
def test_a_secret_cannot_become_a_flow_parameter(tmp_path, override):
    with pytest.raises(InputError, match="holds a secret") as error:
        read_study(write_feeder(tmp_path), [override])
    assert "s3cr3t" not in str(error.value)
    assert read_study(tmp_path / "study.toml", [override.replace("s3cr3t", "${NAME}")])


@pytest.mark.parametrize(
    "line",
    [
        'file = "https://me:s3cr3t' + "x" * 90 + "@127.0.0.1/a",
        'headers = { X = "s3cr3t }',
        'headers = "X: s3cr3t"',
        'height_m = "https://me:s3cr3t' + "x" * 90 + '@127.0.0.1/a"',
        'endpoint = "https://me:s3cr3t@127.0.0.1"',
    ],
)
def test_a_fault_in_a_study_shows_no_secret(tmp_path, line):
    (study := tmp_path / "study.toml").write_text(f'kind = "feeder"\n[history.demand]\n{line}\n')
    with pytest.raises(InputError, match=r"line 3|history\.demand") as error:
        read_study(study)
    assert "s3cr3t" not in str(error.value)
