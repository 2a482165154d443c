"""What people export: bibliographies, workbooks, matrices and graphs, also as they save them again."""

import gzip
import io
import json
import pickle
import struct
import zipfile
import zlib

import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse

from opinion_spark.errors import InputError
from opinion_spark.sources import limits
from tests.sources.graphs import saved
from tests.sources.samples import BIBLIOGRAPHIES, GDF, GEXF_13, TITLES, VOSVIEWER

SAVED_AGAIN = [
    lambda text: text,
    lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    lambda text: ("\n" + text.replace("\n", "\r") + "\r\r").encode("utf-8-sig"),
    lambda text: gzip.compress(text.rstrip("\n").encode()),
]
TEXTS = {name: content for name, (content, *_) in BIBLIOGRAPHIES.items() if isinstance(content, str)} | {"gdf": GDF}
TEXTS |= {
    "matrix": ";Zoë;Bo\nZoë;0;1,5\nBo;2;0\n",
    "lists": "Zoë Bo Cy Di\nBo Cy\nCy\n",
    "links": '{"links": [["Zoë", 1]]}',
}
MARKET = "%%MatrixMarket matrix"
ONE_WAY = np.array([[0, 2, 0], [0, 0, 3], [4, 0, 0]])


@pytest.mark.parametrize("name", BIBLIOGRAPHIES)
def test_an_export_gives_its_fullest_names_and_its_ids(read_on_both, name):
    content, authors, ids = BIBLIOGRAPHIES[name]
    rows = sorted(read_on_both(content).rows, key=lambda row: row["year"])
    assert [(row["title"], row["year"]) for row in rows] == list(zip(TITLES, [2001, 2003], strict=True))
    assert [row["authors"] for row in rows] == authors
    assert [row["author_ids"] and row["author_ids"][: len(row["authors"])] for row in rows] == (ids or [None] * 2)


@pytest.mark.parametrize("name", TEXTS)
def test_a_file_that_is_saved_again_gives_the_same_rows(read, name):
    wanted = read(TEXTS[name]).rows
    assert all(read(save(TEXTS[name])).rows == wanted for save in SAVED_AGAIN)
    with pytest.raises(InputError, match="--encoding cp1252"):
        read(TEXTS[name].encode("cp1252"))
    assert read(TEXTS[name].encode("cp1252"), encoding="cp1252").rows == wanted


def test_web_of_science_leaves_quotes_open_and_full_names_empty(read):
    rows = read('AU\tAF\tTI\nRoy, A\t\t"Open\nWu, C\tWu, Cy\t"Big" data\n').rows
    assert [(row["authors"], row["title"]) for row in rows] == [(["Roy, A"], '"Open'), (["Wu, Cy"], '"Big" data')]


def test_the_final_full_stop_goes_also_where_a_flag_names_the_separator(read):
    content = 'title,authors\nT,"Roy A, Wu C."\nU,Roy A.\n'
    assert read(content).authors == read(content, author_separator=",").authors == [["Roy A", "Wu C"], ["Roy A"]]


@pytest.mark.parametrize(
    "content",
    [
        GDF,
        '<graphml><key id="w" for="edge" attr.name="weight" attr.type="double"/><graph edgedefault="undirected">'
        '<edge source="Roy, Ann" target="Bo Müller" directed="true"><data key="w">1.5</data></edge>'
        '<edge source="Bo Müller" target="Cy O\'Neil"><data key="w">3</data></edge></graph></graphml>',
        '<gexf><graph defaultedgetype="directed"><edges>'
        '<edge id="0" source="Roy, Ann" target="Bo Müller" weight="1.5"/>'
        '<edge id="1" source="Bo Müller" target="Cy O\'Neil" type="mutual" weight="3"/></edges></graph></gexf>',
    ],
)
def test_beside_directed_edges_the_others_go_both_ways(read, content):
    found = read(content)
    wanted = {("Roy, Ann", "Bo Müller", 1.5), ("Bo Müller", "Cy O'Neil", 3), ("Cy O'Neil", "Bo Müller", 3)}
    assert (set(found.edges), found.report.stated_direction(None)) == (wanted, True)


@pytest.mark.parametrize(
    "graph",
    [
        {"nodes": [{"name": "Bo"}, {"name": "Ann"}], "links": [{"source": 1, "target": 0, "value": 2}]},
        {"nodes": [{"id": 1, "label": "Ann"}, {"id": 0, "label": "Bo"}], "edges": [{"from": 1, "to": 0, "weight": 2}]},
        {
            "nodes": [{"key": "Ann"}, {"key": "Bo"}],
            "edges": [{"source": "Ann", "target": "Bo", "attributes": {"weight": 2}}],
        },
        {"Ann": {"Bo": 2}, "Bo": {}},
        VOSVIEWER,
    ],
)
def test_forms_of_a_graph_in_json_agree(read, graph):
    found = read(json.dumps(graph))
    assert [(*sorted(edge[:2]), edge[2]) for edge in found.edges] == [("Ann", "Bo", 2)]
    assert found.report.stated_direction(None) is None


@pytest.mark.parametrize(
    "content",
    [
        "Who listens to whom\n\nname,c,a,b\na,,,2\nb,3,,\nc,,4,\n",
        '"a" "b" "c"\n"a" 0 2 0\n"b" 0 0 3\n"c" 4 0 0\n',
        ",,a,b,c\n,a,-,2,0\n,b,0,-,3\n,c,4,0,-\n",
    ],
)
def test_a_row_of_a_matrix_listens_to_its_columns(read, content):
    found = read(content)
    assert (found.edges, found.report.stated_direction(None)) == ([("a", "b", 2), ("b", "c", 3), ("c", "a", 4)], True)


def test_matrix_market_keeps_a_fraction_under_any_banner(read):
    assert read(f"{MARKET} coordinate integer general\n2 2 1\n2 1 2.5\n").edges == [("2", "1", 2.5)]


def test_r_fills_up_adjacency_lists_with_nobody(read):
    found = read('"a","b","NA"\n"b","a",NA\n', "input.adjlist", missing=())
    assert sorted(edge[:2] for edge in found.edges) == [("a", "NA"), ("a", "b"), ("b", "a")]


def test_xml_is_in_the_encoding_that_it_declares(read):
    graph = '<graphml><graph><edge source="é" target="1e+05"/></graph></graphml>'
    found = read(f'<?xml version="1.0" encoding="ISO-8859-1"?>\n{graph}'.encode("latin-1"))
    assert found.edges == [("é", "100000", None)]


def test_links_that_state_no_direction_keep_theirs_when_one_is_asked_for(read):
    content = json.dumps({"nodes": [{"id": "a"}, {"id": "b"}], "links": [{"source": "b", "target": "a"}]})
    assert read(content, directed=True).edges == [("b", "a", None)]


def test_gexf_may_have_newer_types_and_times(read):
    found = read(GEXF_13)
    (ann,) = (row for row in found.rows if (row["src"], row["dst"]) == ("Ann", None))
    assert found.edges == [("Ann", "Bo", 2)] and json.loads(ann["attributes"])["floor"] == "3"


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


def test_the_sheet_with_the_columns_is_read_unless_two_have_them(read):
    first, second = (
        [["Links of 2020"], [], ["from", "to"], [7, "007"]],
        [["from", "to", "weight"], ["a", "b", 1], ["b", "c"]],
    )
    assert read(workbook(Notes=[["by Ann"]], Old=first)).edges == [("7", "007", None)]
    with pytest.raises(InputError, match="For 1, give --sheet Old\n"):
        read(workbook(Old=first, New=second))
    with pytest.raises(InputError, match="sheet 'New', line 3: The weight is empty"):
        read(workbook(Old=first, New=second), sheet="new")


def test_one_of_several_matrices_is_chosen_by_name(read):
    content = saved(lambda file: np.savez(file, A=ONE_WAY, B=np.eye(2), years=np.arange(3)))
    with pytest.raises(InputError, match="(?s)--columns weight=A.*--columns weight=B"):
        read(content)
    assert read(content, columns={"weight": "A"}).edges == [("0", "1", 2), ("1", "2", 3), ("2", "0", 4)]
    problem = saved(lambda file: scipy.io.savemat(file, {"Problem": {"A": ONE_WAY, "id": 7}}, do_compression=True))
    assert read(problem).edges == [("1", "2", 2), ("2", "3", 3), ("3", "1", 4)]


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (self.path, "w")


def test_loading_runs_no_code(read, tmp_path):
    trap = Trap(str(tmp_path / "sprung"))
    for content in (pickle.dumps(trap), saved(lambda file: np.savez(file, np.array([[trap] * 2] * 2)))):
        with pytest.raises(InputError, match="pickle|no square matrix"):
            read(content)
    assert not (tmp_path / "sprung").exists()


def with_part(content, name, change):
    source, buffer = zipfile.ZipFile(io.BytesIO(content)), io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for part in source.namelist():
            archive.writestr(part, change(source.read(part)) if part.endswith(name) else source.read(part))
    return buffer.getvalue()


def packed_mat(size):
    packed = zlib.compress(bytes(size))
    return saved(lambda file: scipy.io.savemat(file, {})) + struct.pack("<II", 15, len(packed)) + packed


LOW_LIMITS = {"DOCUMENT_BYTES": 2**20, "RECORD_BYTES": 2**20, "SHEET_CELLS": 10_000, "MATRIX_ENTRIES": 1000}
BOOK = workbook(Edges=[["from", "to"], [1, 2]])


@pytest.mark.parametrize(
    "make",
    [
        lambda: with_part(BOOK, "sheet2.xml", lambda part: part + b" " * 2**21),
        lambda: with_part(BOOK, "sheet2.xml", lambda part: part.replace(b'r="B2"', b'r="XFD2"')),
        lambda: saved(lambda file: np.savez_compressed(file, np.zeros((600, 600)))),
        lambda: saved(lambda file: np.save(file, ONE_WAY)).replace(b"(3, 3), }      ", b"(9999, 9999), }"),
        lambda: saved(lambda file: scipy.sparse.save_npz(file, scipy.sparse.coo_array((2**31 - 1, 2**31 - 1)))),
        lambda: packed_mat(2**21),
        lambda: "%%MatrixMarket matrix array real general\n9999 9999\n1\n",
        lambda: ("1 " * 40 + "\n") * 40,
        lambda: gzip.compress(b"TY  - JOUR\n" + b"AU  - Roy, A\n" * 10**5),
        lambda: gzip.compress(b"@book{a, title = {" + b"long " * 10**6),
        lambda: gzip.compress(b"<PubmedArticleSet><PubmedArticle>" + b"<a/>" * 10**6),
        lambda: gzip.compress(b'{"items": [\n {"DOI": "1"},\n {"author": [' + b"{},\n" * 10**6),
        lambda: gzip.compress(b'{"id": "W", "title": "T", "authorships": []}\n' * 9 + b'{"id": "' + b"W" * 10**7),
        lambda: gzip.compress(b"nodedef>name\n" + b"a\n" * 10**6),
        lambda: gzip.compress(b'{"nodes": [' + b"{}, " * 10**6),
    ],
)
def test_each_reader_has_a_limit(read, monkeypatch, make):
    for name, value in LOW_LIMITS.items():
        monkeypatch.setattr(limits, name, value)
    with pytest.raises(InputError, match="limit of"):
        read(make())


@pytest.mark.parametrize(
    "content, cause",
    [
        ("TY  - JOUR\nAU  - Roy, A\nER  - \nTY  - JOUR\nAU  - Wu, C\n", "line 4: The record is cut short"),
        ("PT J\nAU Roy, A\nPT J\nAU Wu, C\nER\n", "line 1: The record is cut short"),
        ("nodedef>name\na\n", "no edgedef> line"),
        ("nodedef>name\na\nedgedef>node1,node2\na,b\n", "line 4: .*not among the nodes"),
        ('{"nodes": [{"id": "a"}], "links": [{"source": "a", "target": "b"}]}', "'b', which is not among"),
        ('{"a": {"a": 0, "b": 1}, "b": {"a": 0, "b": 0}}', "by row or.*by column"),
        (",a,b,c,d\na,0,1,0,0\nb,1,0,0,1\n", "4 columns, but has 2 rows"),
        (",a,b,c,d\na,0,1,0,x\nb,1,0,0,1\nc,0,0,0,0\nd,0,0,0,0\n", "line 2: The entry 'x'"),
        (",a,b\na,0,1\nb,1,0\nTotal,1,1\n", "2 columns, but has 3 rows"),
        (",a,b,Total\na,0,1,1\nb,1,0,1\nTotal,1,1,2\n", "'Total' is nobody"),
        (f"{MARKET} coordinate real general\n3 3 2\n2 1\n1 2 3\n", "line 3: Invalid"),
        (f"{MARKET} coordinate real general\n% a note\n3 3 1\n2 1 0,5\n", "line 4: ',' is no part of a number"),
        (f"{MARKET} array real symmetric\n2 2\n0\n1\n", "cut short"),
        ("*Vertices 3 1\n*Edges\n1 2\n", "two-mode.*--format pajek"),
        (",a,b\na,0,-1\nb,1,0\n", "'a', 'b', -1.*weight=none"),
        (b"Zo\xeb,b,c,d\n0,1,0,0\n1,0,0,0\n0,0,0,1\n0,0,1,0\n", "line 1: .*cp1252"),
        ("source,target\n1,2\n#N/A,3\n", "line 3: .*error value"),
        (b"MATLAB 7.3 MAT-file" + bytes(200), "save -v7"),
        (with_part(BOOK, "sheet2.xml", lambda part: b'<!DOCTYPE x [<!ENTITY e "e">]>' + part), "has a DTD"),
    ],
    ids=range(19),
)
def test_a_broken_export_is_refused_with_its_cause(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)
