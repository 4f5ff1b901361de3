"""Finding the sources in files, folders and zips, and refusing bad input."""

import io
import zipfile
from random import Random

import polars as pl
import pytest

from tailrace.errors import InputError
from tailrace.transforms.readers import files
from tailrace.transforms.readers.consistency import check_consistency
from tailrace.transforms.readers.sources import Options, Skipped, Source, discover
from tests.transforms.readers import samples
from tests.transforms.readers.reading import read, source, write

TEXTS = {k: text for k, text in vars(samples).items() if k.isupper() and isinstance(text, str)}
TEXTS |= samples.RIVER


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def refusal(path):
    (found,) = discover(path, Options())
    assert isinstance(found, Skipped)
    assert found.refused
    return found.reason


def mutated(content, random):
    data = bytearray(content)
    for _ in range(random.choice([1, 1, 3, 20])):
        at, length = random.randrange(len(data) + 1), random.choice([1, 2, 9, 200])
        data[at : at + random.choice([0, 1, length])] = random.choice(
            [
                random.randbytes(length),
                random.choice(
                    [b"", b'"', b"\n", b";", b",", b"-", b" ", b"\0", b"9" * 25, b"e999"]
                ),
                data[max(0, at - length) : at],
            ]
        )
    return bytes(data[: random.randrange(len(data) + 1)] if random.random() < 0.15 else data)


def ingest(path):
    """Read every source in `path`. The only error allowed is an InputError of one line."""
    for found in discover(path, Options()):
        try:
            if isinstance(found, Source):
                check_consistency(found.read().tables)
        except InputError as error:
            assert "\n" not in str(error)  # noqa: PT017


def test_a_bad_file_does_not_stop_the_others(tmp_path):
    contents = {"a/pld.txt": samples.PLD, "empty.csv": "", "page.csv": "<!DOCTYPE html><p>403"}
    contents |= {"x.csv": "a,b\n1,2\n", "README": "Hello", "~$a.xlsx": "", ".git/config": "x"}
    for name, text in contents.items():
        write((tmp_path / name).parent, text, (tmp_path / name).name)
    *skipped, loaded = discover(tmp_path, Options())
    assert loaded.format == "CCEE hourly PLD"
    assert [(s.reason, s.refused) for s in skipped] == [
        ("a document or settings file", False),
        ("a hidden or temporary file", False),
        ("the file is empty", True),
        ("this is a web page, not data", True),
        ("its content is in no known format", True),
    ]


def test_an_empty_or_missing_path_is_refused(tmp_path):
    assert "nothing to ingest" in refusal(tmp_path)
    assert "no such file" in refusal(tmp_path / "absent")


def test_a_zip_is_read_like_a_folder(tmp_path):
    members = {f"{name}.csv": text for name, text in samples.RIVER.items()}
    for name, text in members.items():
        write(tmp_path / "river", text, name)
    (tmp_path / "river.zip").write_bytes(zipped(members | {"__MACOSX/._plants.csv": "x"}))
    (tmp_path / "outer.zip").write_bytes(zipped({"river.zip": zipped(members)}))
    found = [source(tmp_path / name) for name in ("river", "river.zip", "outer.zip")]
    assert {(s.system, s.digest) for s in found} == {("river", found[0].digest)}


def test_a_zip_is_not_unpacked_to_disk(tmp_path):
    path = tmp_path / "inbox" / "a.zip"
    path.parent.mkdir()
    path.write_bytes(zipped({"../pld.csv": samples.PLD}))
    assert read(path).tables["prices"].height == 24
    assert [file for file in tmp_path.rglob("*") if file.is_file()] == [path]


@pytest.mark.parametrize(
    "limit", ["MAX_FILE_BYTES", "MAX_UNPACKED_BYTES", "MAX_MEMBERS", "MAX_ZIP_DEPTH"]
)
def test_a_zip_over_a_limit_is_refused(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(files, limit, 0)
    (tmp_path / "a.zip").write_bytes(zipped({"pld.csv": samples.PLD}))
    assert "limit" in refusal(tmp_path / "a.zip")


def test_a_zip_cut_short(tmp_path):
    (tmp_path / "a.zip").write_bytes(zipped({"pld.csv": samples.PLD})[:-30])
    assert "cut short" in refusal(tmp_path / "a.zip")


def test_the_digest_depends_on_the_options_that_affect_the_rows(tmp_path):
    path = write(tmp_path, samples.RIVER["inflows"])
    settings = ({}, {"system": "b"}, {"timezone": "UTC"}, {"decimal": "comma"})
    assert len({source(path, **options).digest for options in settings}) == 4
    pld = source(write(tmp_path, samples.PLD, "a.csv"))
    assert source(write(tmp_path, samples.PLD, "b.csv"), timezone="UTC").digest == pld.digest


@pytest.mark.parametrize("name", TEXTS)
def test_mutated_text(tmp_path, name):
    random = Random(name)
    for _ in range(8):
        (tmp_path / "a.csv").write_bytes(mutated(TEXTS[name].encode(), random))
        ingest(tmp_path / "a.csv")


@pytest.mark.parametrize("kind", ["write_parquet", "write_excel", "zip"])
def test_mutated_binary_files(tmp_path, kind):
    random, buffer = Random(kind), io.BytesIO()
    if kind == "zip":
        buffer.write(zipped({"cmo.csv": samples.CMO}))
    else:
        getattr(pl.read_csv(samples.CMO.encode(), separator=";"), kind)(buffer)
    for _ in range(25):
        (tmp_path / "a").write_bytes(mutated(buffer.getvalue(), random))
        ingest(tmp_path / "a")


@pytest.mark.parametrize("deck", ["dessem-sao-francisco-reduced", "newave-2018-01"])
def test_mutated_decks(data, tmp_path, deck):
    random = Random(deck)
    stems = ("hidr", "entdados", "dadvaz", "deflant", "operuh", "confhd", "modif", "dger", "postos")
    originals = [
        path for path in sorted((data / "cepel" / deck).iterdir()) if path.stem.lower() in stems
    ]
    for damaged in originals:
        for path in originals:
            content = path.read_bytes()
            (tmp_path / path.name).write_bytes(
                mutated(content, random) if path == damaged else content
            )
        ingest(tmp_path)
