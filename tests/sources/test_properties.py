"""Seeded random graphs through the usual writers, and samples that are cut and corrupted."""

import gzip
import json
import random
import re

import networkx as nx
import pytest

from opinion_spark.errors import InputError
from opinion_spark.sources.request import LABELS, NAMES, VALUES, VALUES_OR_NAMES
from tests.sources.graphs import WRITERS, arcs, as_graph, kept, readings
from tests.sources.samples import BIBLIOGRAPHIES, GDF, GEXF_13, VOSVIEWER

# MAT-files are read in a process of their own, and workbooks are slow to write.
ROUNDS = {"mat": 2, "xlsx": 5}
LENGTHS = [1, pytest.param(10, marks=pytest.mark.slow)]
NAMINGS = [
    lambda node: node,
    lambda node: node + 1,
    lambda node: 1000 + 7 * node,
    lambda node: f"user{node}",
    lambda node: "".join("Zoëabdfghk"[int(digit)] for digit in f"0{node}"),
]


def random_graph(draw):
    size, seed = draw.choice([2, 3, 4, 5, 8, 12, 30]), draw.randrange(1000)
    graph = draw.choice(
        [
            lambda: nx.gnm_random_graph(size, draw.randint(1, 3 * size), seed, directed=draw.random() < 0.5),
            lambda: nx.gnm_random_graph(size, draw.randint(1, 3 * size), seed, directed=draw.random() < 0.5),
            lambda: nx.barabasi_albert_graph(size, 1, seed),
            lambda: draw.choice([nx.path_graph, nx.star_graph, nx.complete_graph])(size),
        ]
    )()
    weight = draw.choice([None, lambda: draw.randint(1, 9), lambda: round(draw.uniform(0.01, 5), 3)])
    for *_, data in graph.edges(data=True) if weight else ():
        data["weight"] = weight()
    return nx.relabel_nodes(graph, draw.choice(NAMINGS))


def rounds(name, usual, length):
    return min(usual, ROUNDS.get(name.rpartition(".")[2], usual)) * length


@pytest.mark.parametrize("length", LENGTHS)
@pytest.mark.parametrize("name", WRITERS)
def test_a_random_graph_is_read_back_or_refused_with_advice_that_works(read, name, length):
    (write, keeps), draw = WRITERS[name], random.Random(name)
    for _ in range(rounds(name, 6, length)):
        graph = random_graph(draw)
        content, wanted = write(graph), kept(graph, keeps)
        found = [as_graph(each, graph.is_directed()) for each in readings(read, content, name)]
        assert (set(wanted), arcs(wanted)) in [(set(each), arcs(each)) for each in found], content


# A subgraph's own order would follow the hashes of the names, which differ from run to run.
GRAPH = nx.les_miserables_graph()
GRAPH.remove_nodes_from(set(GRAPH) - {"Valjean", "Javert", "Cosette", "Marius", "Fantine"})
SAMPLES = {name: (write(GRAPH), {}) for name, (write, _) in WRITERS.items()}
SAMPLES |= {name: (content, {}) for name, (content, *_) in BIBLIOGRAPHIES.items()}
SAMPLES |= {
    "graph.gdf": (GDF, {}),
    "dated.gexf": (GEXF_13, {}),
    "vosviewer.json": (json.dumps(VOSVIEWER), {}),
    "relations.net": ('*Vertices 3\n*Arcs :1 "likes"\n1 2\n*Arcs :2 "shuns"\n2 3\n1: 3 1\n', {"relations": ("likes",)}),
    "nominations.csv": ('"id","friend1","friend2"\n1,2,3\n2,1,NA\n3,1e+05,0\n', {}),
    "roster.csv": (
        "ego,alter,asks,kind\n1,2,1,a\n2,1,0,a\n1,3,yes,b\n",
        {"columns": {"tie": "asks", "relation": "none"}},
    ),
    "authorships.csv": ("paper_id,author,author_id,year\np1,Ann,7,2001\np1,Bo,8,2001\n", {}),
    "quotes.csv": ('src,dst\n"A \\"B\\" C",D\nD,"On \\"E\\""\n', {}),
    "posts.json": ('{"a": {"id": 1}, "b": [{"id": 2}]}\n' * 2, {"columns": {"source": "a.id", "target": "b.id"}}),
    "contacts": ("".join(f"{20 * row} {row % 3} {3 + row % 2}\n" for row in range(9)), {}),
    "packed": (gzip.compress(b"# Nodes: 3 Edges: 2\n1 2\n2 3\n"), {}),
    "opinions.json": ('{"Ann": 0.5, "Bo": null, "Cy": "for"}', {"kinds": (VALUES,), "labels": {"for": 1}}),
    "opinions.csv": (',who,opinion,cost\n0,Ann,"0,5",1\n1,Bo,NA,2\n', {"kinds": (VALUES,), "labels": {}}),
    "audience": ("Ann 1\nBo 2\n", {"kinds": VALUES_OR_NAMES, "quantity": "weight"}),
    "groups": ("who;age;party\nAnn;4;left\nBo;5;right\n", {"kinds": (LABELS,), "quantity": "group"}),
}


# These end with a line, so only the row that is cut can show it.
OPEN_ENDED = re.compile(
    r"\.(csv|tsv|nbib|net|gdf|ris|bib|mtx)$|edgelist|weighted|^adjacency$|multiline|pajek|contacts|audience|groups"
)


def facts(found):
    """The rows, without what only says where they stand."""
    kept = ("src", "dst", "weight", "name", "value", "label", "title", "year", "authors")
    return {tuple(str(row.get(key)) for key in kept) for row in found.rows if "dst" not in row or row["dst"]}


def sample(name):
    content, request = SAMPLES[name]
    return content.encode() if isinstance(content, str) else content, request


@pytest.mark.parametrize("length", LENGTHS)
@pytest.mark.parametrize("name", SAMPLES)
def test_a_cut_sample_is_refused_or_gives_only_rows_of_the_whole(read, name, length):
    (content, request), draw = sample(name), random.Random(name)
    whole = facts(read(content, name, **request))
    assert whole
    for _ in range(rounds(name, 3, length)):
        cut = content[: draw.randrange(len(content) // 2, len(content))]
        try:
            found = facts(read(cut, name, **request))
        except InputError:
            continue
        if OPEN_ENDED.search(name):
            assert len(found - whole) <= 1, cut
        else:
            assert found == whole or cut.rstrip().endswith((b"}", b"ER")) and found < whole, cut


@pytest.mark.parametrize("length", LENGTHS)
@pytest.mark.parametrize("name", SAMPLES)
def test_a_wrong_byte_is_refused_or_changes_only_what_it_touches(read, name, length):
    (content, request), draw = sample(name), random.Random(name)
    whole, is_text = read(content, name, **request), b"\0" not in content
    for _ in range(rounds(name, 8, length)):
        at, byte = draw.randrange(len(content)), draw.choice(b'\xff\0\n",{[<0-\\ ')
        spoilt = content[:at] + bytes([byte]) + content[at + 1 :]
        try:
            found = read(spoilt, name, **request)
        except InputError as error:
            assert name in str(error), spoilt
            continue
        # Where a list may stand for a table, any lines are names. The graph then shows that they are nobody's.
        assert not (is_text and byte in b"\xff\0") and found.report.kind in (whole.report.kind, NAMES), spoilt
        # It may rename a node or break a line, and so give other edges, but all of them at one node.
        new = {frozenset(edge[:2]) for edge in found.edges} - {frozenset(edge[:2]) for edge in whole.edges}
        halves = {(b"?" + spoilt[:at]).split()[-1], (spoilt[at + 1 :] + b"?").split()[0]} if byte == 10 else set()
        at_the_break = all(halves & {str(end).encode() for end in edge} for edge in new)
        assert len(new) <= 2 or frozenset.intersection(*new) or at_the_break, spoilt
        assert len(found.rows) >= len(whole.rows) // 2, spoilt


def test_pandas_json_goes_by_column_whatever_the_columns_are_called(read):
    content = b'{"who":{"0":"Ann","1":"Bo","2":"Cy"},"whom":{"0":"Bo","1":"Cy","2":"Di"}}'
    assert [edge[:2] for edge in read(content).edges] == [("Ann", "Bo"), ("Bo", "Cy"), ("Cy", "Di")]
