"""Secrets come from the environment, and appear nowhere. All of them are synthetic."""

import json
import logging

import pytest

from tests.transforms.readers.publishers.entsoe_documents import (
    acknowledgement,
    publication,
    series,
)

SECRET = "synthetic-s3cr3t"
DAY = publication(series("2029-12-30T23:00", "2029-12-31T23:00", {1: 10})).encode()


def echo(status, body):
    return lambda request: request.reply(status, {}, body(request.path).encode())


ANSWERS = {
    "data": lambda request: request.reply(200, {"ETag": request.path}, DAY),
    "refusal": echo(401, str),
    "rejection": echo(400, lambda path: acknowledgement(path.replace("&", " ")[-60:])),
    "echo as data": echo(200, lambda path: json.dumps({"error": path})),
    "redirect to data": (302, {"Location": f"/moved?t={SECRET}"}),
    "endless redirect": lambda request: request.reply(307, {"Location": request.path}),
    "invalid redirect": (302, {"Location": f"http://127.0.0.1:{SECRET}/"}),
    "other protocol": (302, {"Location": f"{SECRET}://127.0.0.1/"}),
    "not HTTP": lambda request: request.wfile.write(f"{request.path}\r\n\r\n".encode()),
}


def test_no_answer_brings_a_secret_into_the_output_or_the_workspace(
    refresh, publisher, home, monkeypatch, caplog, capfd
):
    caplog.set_level(logging.DEBUG)
    monkeypatch.setenv("KEY", f"{SECRET}\n")
    monkeypatch.setenv("HOOK", f"{publisher.url}/hook/{SECRET}")
    keys, results = "retries = 1\ntrailing_days = 0\ndays_ahead = 0", []
    settings = f"""webhook = "${{HOOK}}"
        [sources.api]\nfeed = "entsoe/prices"\nzone = "ES"\ntoken = "${{KEY}}"
        mirror = "{publisher.url}"\n{keys}
        [sources.file]\nurl = "{publisher.url}/{{YYYY}}/${{KEY}}"\n{keys}
        [stale_after_hours]\nnothing = 1"""
    for name, answer in ANSWERS.items():
        publisher.pages = {"*": answer, f"/moved?t={SECRET}": DAY}
        publisher.pages[f"/hook/{SECRET}"] = ANSWERS["not HTTP" if len(results) % 2 else "refusal"]
        results.append(refresh("" if results else settings))
        failed = [file.status == "failed" for file in results[-1].downloads]
        assert failed == [name not in ("data", "redirect to data")] * 2, name

    assert all(SECRET in path for path, _ in publisher.served)
    assert len(publisher.posts) == caplog.text.count("The webhook") == len(ANSWERS)
    assert "securityToken=***" in results[2].error_message
    assert SECRET not in repr([results, publisher.posts, caplog.text, capfd.readouterr()])
    for path in home.rglob("*"):
        assert SECRET not in path.name
        assert path.is_dir() or SECRET.encode() not in path.read_bytes(), path


def test_a_token_in_the_settings_is_copied_to_no_other_file(fetch, publisher, home):
    publisher.pages["*"] = [DAY, ANSWERS["echo as data"]]
    for status in ("downloaded", "failed"):
        assert fetch("2029-12-31", url=f"/p.xml?api_key={SECRET}") == {"p.xml": status}
    assert all(SECRET.encode() not in f.read_bytes() for f in (home / "downloads/s").iterdir())


def test_a_variable_that_is_missing_or_wrong_is_named(refresh, publisher, monkeypatch, caplog):
    monkeypatch.delenv("ENTSOE_TOKEN", raising=False)
    monkeypatch.setenv("WRONG", SECRET)
    publisher.pages["/p.xml"] = DAY
    done = refresh(f"""webhook = "${{WRONG}}"
        [sources.a]\nfeed = "entsoe/prices"\nzone = "ES"\nmirror = "{publisher.url}"
        [sources.b]\nurl = "${{WRONG}}"
        [sources.c]\nurl = "{publisher.url}/p.xml" """)
    assert [problem.message.partition(" an address")[0] for problem in done.problems] == [
        "sources.a.token needs the environment variable ENTSOE_TOKEN, which is not set",
        "sources.b.url, with its environment variables, must be",
    ]
    assert [file.status for file in done.downloads] == ["downloaded"]
    assert "No alert can be sent: webhook, with its" in caplog.text
    assert SECRET not in caplog.text


@pytest.mark.parametrize(
    "settings",
    [
        f'webhook = "127.0.0.1/{SECRET}"',
        f'webhook = "http://127.0.0.1:{SECRET}"',
        f'[sources.s]\nurl = "http://127.0.0.1/{{day}}?key={SECRET}"',
        f'[sources.s]\nfolder = "a"\ntoken = ["{SECRET}"]',
        f'[sources]\ns = "http://127.0.0.1/{SECRET}"',
    ],
)
def test_a_bad_key_is_named_without_its_secret(cli, home, settings):
    home.mkdir(exist_ok=True)
    (home / "tailrace.toml").write_text(settings)
    done = cli("refresh")
    assert (done.status, "tailrace.toml, line" in done.err, SECRET in done.err) == (2, True, False)
