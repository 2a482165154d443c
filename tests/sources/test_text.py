import bz2
import gzip
import io
import json
import lzma
import re
import tarfile
import unicodedata
import zipfile

import pyarrow as pa
import pytest

from opinion_spark.errors import InputError
from opinion_spark.sources import files, limits
from opinion_spark.sources.cells import clean_name

TABLE = "source,target\nJosé,Zoë\nZoë,Bo\n"
EDGES = [("José", "Zoë", None), ("Zoë", "Bo", None)]


def zipped(data, names=("edges.csv",)):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, data)
    return buffer.getvalue()


def tarred():
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("edges"))
    return buffer.getvalue()


PACKERS = [gzip.compress, bz2.compress, lzma.compress, zipped, lambda data: pa.compress(data, "zstd", asbytes=True)]


def test_a_name_is_composed_with_its_white_space_collapsed():
    assert clean_name(" Jose\u0301\u00a0\t Ruiz\n") == "José Ruiz"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_marks_and_line_ends_change_nothing(read_on_both, encoding, line_end):
    saved = unicodedata.normalize("NFD", TABLE).replace("\n", line_end)
    assert read_on_both(saved.encode(encoding)).edges == EDGES


def test_a_code_page_is_not_guessed(read):
    with pytest.raises(InputError, match=r"input, line 2: .* not UTF-8 at the byte 0xE9.*--encoding"):
        read(TABLE.encode("cp1252"))
    assert read(TABLE.encode("cp1252"), encoding="cp1252").edges == EDGES
    assert read(TABLE.encode("utf-16-be"), encoding="utf-16-be").edges == EDGES


@pytest.mark.parametrize("pack", PACKERS)
def test_compression_is_found_from_the_content_and_a_cut_is_an_error(read, pack):
    assert read(pack(TABLE.encode("utf-16"))).edges == EDGES
    packed = pack("".join(f"{n} {n * n}\n" for n in range(2000)).encode())
    with pytest.raises(InputError, match="cut short or damaged"):
        read(packed[: len(packed) // 2])


def test_characters_and_line_ends_may_straddle_blocks(read, monkeypatch):
    monkeypatch.setattr(files, "BLOCK_BYTES", 5)
    with pytest.raises(InputError, match="line 4: The row 'Al'"):
        read((TABLE.replace("\n", "\r", 1).replace("\n", "\r\n") + "Al").encode("utf-16"))


@pytest.mark.parametrize(
    "content, cause",
    [
        (b" \n", "is empty"),
        (b"<!DOCTYPE html>\n<html><body>Too many requests</body></html>", "an HTML page"),
        (b"version https://git-lfs.github.com/spec/v1\noid sha256:1\nsize 2\n", "Git LFS"),
        (zipped(b"x", ["[Content_Types].xml", "xl/sheet"]), "Save it as CSV"),
        (zipped(b"x", ["a.csv", "b.csv"]), "holds 2 files"),
        (tarred(), "tar archive"),
        (b"\x89PNG" + bytes(100), "not text"),
        (b"<rss><item>a b</item></rss>", "root <rss>"),
        (b"a,b\nb,c\0\n", "line 2: There is a NUL"),
        (TABLE.encode("utf-16")[:-1], "cut short or is not UTF-16"),
        (TABLE.encode("utf-16-be"), "without a byte-order mark.*--encoding"),
        (TABLE.encode("utf-32"), "UTF-32"),
    ],
)
def test_what_is_not_data_is_named(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_an_endless_record_or_document_is_refused(read, monkeypatch):
    monkeypatch.setattr(limits, "RECORD_BYTES", 100)
    monkeypatch.setattr(limits, "DOCUMENT_BYTES", 100)
    with pytest.raises(InputError, match="line 4: a record is over the limit"):
        read(TABLE + "Al," + "Bo" * 100 + "\na,b\n")
    with pytest.raises(InputError, match="read in one piece"):
        read("graph [" + " node [ id 1 ]" * 100)


def test_composing_changes_no_string_of_the_characters_that_spark_leaves_alone():
    from opinion_spark.backends.spark.tables import STABLE_CHARACTERS

    stable = re.findall(f"[{STABLE_CHARACTERS}]", "".join(map(chr, range(0x10000))))
    assert not [each for each in stable if unicodedata.combining(each) or unicodedata.normalize("NFC", each) != each]
    # Nor does any of them join the one before it: none is the second part of a composed character.
    composed = (chr(code) for code in range(0x20000) if unicodedata.normalize("NFC", chr(code)) == chr(code))
    assert not {each for whole in composed for each in unicodedata.normalize("NFD", whole)[1:]} & set(stable)


def test_sql_cleans_a_name_as_python_does_one_that_is_typed(read_on_both):
    spaces = [chr(code) for code in range(0x10000) if chr(code).isspace()]
    names = [f"{space}Jose\u0301{space}{space}{number}{space}" for number, space in enumerate(spaces)]
    content = "".join(json.dumps({"source": name, "target": "Bo"}) + "\n" for name in names)
    assert [edge[0] for edge in read_on_both(content).edges] == list(map(clean_name, names))
