import csv
import io
import random
import re

import pytest

from opinion_spark.errors import InputError
from opinion_spark.sources import files

WEIGHTED = [("Ann", "Bo", 1.5), ("Bo", "Cy", 2.0)]
NUMBERED = [("1", "2", None), ("2", "3", None)]


@pytest.mark.parametrize(
    "content",
    [
        "Source,Target,Weight\nAnn,Bo,1.5\nBo,Cy,2",
        " WEIGHT , to , From \n1.5, Bo, Ann\n2e0, Cy, Bo\n",
        "source;target;weight;\nAnn;Bo;1,5;\n;;;\n\nBo;Cy;2;\n;;;\n",
        "sep=|\nsrc|dst|w\nAnn|Bo|1.5\nBo|Cy|2\n",
        "Friends, from Ann to Cy\n\nExported,2020\nSource,Target,Note,Weight\nAnn,Bo,,1.5\nBo,Cy,x,2\n",
        ',node_1,node_2,weight\n0,"Ann","Bo","1.5"\n1,Bo,Cy,2\n',
        "giver,taker,amount\nAnn,Bo,1.5\nBo,Cy,2\n",
        "Ann Bo 1.5 # a note\n# edges from here to there\n  Bo \t Cy 2\n",
        "Ann Bo {'weight': 1.5}\nBo Cy {'kind': 'a b', 'weight': 2}\n",
        "Ann\tBo\t1,5\nBo\tCy\t2\n",
        "Source,Target,Weight\nAnn,Bo,1.5\n\ufeffSource,Target,Weight\nBo,Cy,2\n",
    ],
)
def test_forms_of_a_weighted_edge_list_agree(read_on_both, content):
    assert read_on_both(content).edges == WEIGHTED


@pytest.mark.parametrize(
    "content",
    [
        "1 2\n#9 9\n2\t3\n",
        "# ToNodeId\tFromNodeId\n2\t1\n3\t2\n",
        "My network\n\n1 2\n2 3\n",
        "A list of who knows whom\n1,2\n2,3\n",
        "left,right\n1,2\n2,3\n",
        "% sym unweighted\n% 2 3 3\n1 2 1 99\n2 3 1 100\n",
        "3 3 2\n1 2\n2 3\n",
        "%%MatrixMarket matrix coordinate pattern symmetric\n% a note\n3 3 2\n1 2\n2 3\n",
    ],
)
def test_forms_of_a_numbered_edge_list_agree(read, content):
    assert read(content).edges == NUMBERED


@pytest.mark.parametrize(
    "content, ends",
    [
        ("u v\nv w\nw u\n", ["u", "v", "v", "w", "w", "u"]),
        ("node1,node2\nnode2,node3\n", ["node1", "node2", "node2", "node3"]),
        ("Ann,Bo\n1,Ann\n", ["Ann", "Bo", "1", "Ann"]),
        ("Ann Lee,Bo Chen\nCy Wu,Di Ng\n", ["Ann Lee", "Bo Chen", "Cy Wu", "Di Ng"]),
        ("Lee, Ann\tChen, Bo\n", ["Lee, Ann", "Chen, Bo"]),
        ('source,target\n#ai,#ml\n# a note, too\n"NA","null"\n007,7\n', ["#ai", "#ml", "NA", "null", "007", "7"]),
        ('"#1 fan" "A ""B"""\nx y\n', ["#1 fan", 'A "B"', "x", "y"]),
    ],
)
def test_names_stay_what_they_are(read_on_both, content, ends):
    assert [name for edge in read_on_both(content).edges for name in edge[:2]] == ends


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize("marks", ['b,;"#\n é\t', 'b,;"#\\ é'])
def test_whatever_the_csv_module_writes_is_read_back(read_on_both, delimiter, marks):
    """Without line breaks in its cells, the back end reads the file itself."""
    draw = random.Random(1)
    names = ["a" + "".join(draw.choices(marks, k=draw.randint(0, 6))).replace('\\"', "") + "z" for _ in range(600)]
    pairs = [*zip(names[::2], names[1::2], strict=True), ("a,;z", "az")]
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=delimiter).writerows([("source", "target"), *pairs])
    assert read_on_both(buffer.getvalue()).edges == [(" ".join(a.split()), " ".join(b.split()), None) for a, b in pairs]


def test_so_is_what_spark_writes_with_its_backslashes(read):
    draw = random.Random(1)
    for _ in range(25):
        names = ['a"a,', *("a" + "".join(draw.choices('b,"\\\n', k=draw.randint(0, 6))) for _ in range(59))]
        cells = ['"' + re.sub(r'(["\\])', r"\\\1", name) + '"' if re.search('[,"\n]', name) else name for name in names]
        content = "src,dst\n" + "".join(f"{a},{b}\n" for a, b in zip(cells[::2], cells[1::2], strict=True))
        ends = [name for edge in read(content).edges for name in edge[:2]]
        assert ends == [" ".join(name.split()) for name in names]


@pytest.mark.parametrize(
    "cell, name",
    [
        ('"On "Graphs""', 'On "Graphs"'),
        ('"On "Graphs", again"', 'On "Graphs", again'),
        ('""Big" data"', '"Big" data'),
        ('"A 5" disk"', 'A 5" disk'),
        ('"Size 5\\""', 'Size 5"'),
        ('"C:\\"', "C:\\"),
    ],
)
def test_a_quote_that_is_not_doubled_stays_in_its_cell(read, cell, name):
    found = read(f'src,dst\n{cell},"x"\ny,{cell}\nx,y\n"y","z"\n')
    assert [edge[:2] for edge in found.edges] == [(name, "x"), ("y", name), ("x", "y"), ("y", "z")]


@pytest.mark.parametrize(
    "content, directed",
    [
        ("# Directed graph: web.txt\n1 2\n", True),
        ("# Directed graph (each unordered pair of nodes is saved once): a.txt\n1 2\n2 1\n", False),
        ("# Directed graph (each unordered pair of nodes is saved once): a.txt\n1 2\n2 1\n2 3\n", True),
        ("# Undirected graph: a.txt\n1 2\n", False),
        ("% asym unweighted\n1 2\n", True),
        ("%%MatrixMarket matrix coordinate real general\n2 2 1\n1 2 0.5\n", True),
        ("# directed by Ann\n1 2\n", None),
    ],
)
def test_a_header_may_state_the_direction(read, content, directed):
    assert read(content).report.stated_direction(None) is directed


@pytest.mark.parametrize(
    "content, cause",
    [
        ("source,target,weight\na,b,1\nc,d\n", "line 3: The row 'c,d' has 2 of 3"),
        ("source,target\na,b\nLee, Ann,c\n", "line 3: .* has 3 of 2.*quotes"),
        ("source,target,weight\na,b,1\nTotal,,1\n", "line 3: 'Total' starts a row of totals"),
        ("a,b,-1\nb,c,1\n", "line 1: The weight '-1' is negative"),
        ("a,b,n/a\nc,d,1\n", "line 1: The weight 'n/a' is not a finite"),
        ("a b 1\nb c inf\n", "line 2: The weight 'inf'"),
        ("a b 1\nb c 1_0\n", "line 2: The weight '1_0'"),
        ("a;b;1,234\n", "decimals or thousands"),
        ("a;b;0,5\nb;c;1.234\n", "line 2: .*decimals or thousands"),
        ('source,target\na,"b\nc,d\n', "line 2: The quotes are unbalanced"),
        ("a b\n#c d\n", "line 2: .*comment or a row"),
        ("1 2 121756787\n2 3 921757380\n", "looks like a time"),
        ("1,2,4,9\n2,3,5,9\n", "(?s)2 columns hold numbers.*weight=3"),
        ("Target,Weight\nBo,1\n", "column is missing.*'Target', 'Weight'"),
        ("title,year\nGraphs,2001\n", "column is missing.*needs authors and title"),
        ("# Nodes: 3 Edges: 5\n1 2\n2 3\n", "promises 5 edges.*after 2"),
        ("% bip unweighted\n1 1\n", "bipartite"),
        ("%%MatrixMarket matrix coordinate pattern general\n2 2 1\n1 3\n", "(?i)line 3"),
        ("%%MatrixMarket matrix coordinate pattern general\n2 3 1\n1 2\n", "line 2: .*square"),
        ("%%MatrixMarket matrix array complex general\n1 1\n1 0\n", "'complex'"),
        ("# only a comment\n", "no rows"),
        # One slip must not make a file another format.
        ("0.,0 1 0 3 2\n1 0 5 7 0\n0 5 0 9 0\n3 7 9 0 1\n2 0 0 1 0\n", "line 1 is not 5 numbers"),
        ("A,B,Jr,C,D,E\n0,1,0,3,2\n1,0,5,7,0\n0,5,0,9,0\n3,7,9,0,1\n2,0,0,1,0\n", "these are not 5 labels"),
        ("0 0 3\n20 1 4\n40 2 3\n60 0 4\n80\n1 3\n", "--format adjlist"),
        ('var graph = {"nodes": [{"id": "a"}, {"id": "b"}], "links": [{"source": "a", "target": "b"}]}', "its start"),
        ('{"adjacency": [[{"id": "b"}], [{"id": "a"}]], "directed": false}', 'one list for each of the "nodes"'),
    ],
)
def test_a_doubtful_table_is_refused_with_its_place(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_columns_are_mapped_by_name_or_position(read):
    assert read("p,q,r\nBo,Ann,1.5\nCy,Bo,2\n", columns={"source": "Q", "target": "p", "weight": "r"}).edges == WEIGHTED
    assert read("x Ann Bo 1.5\nx Bo Cy 2\n", columns={"source": "2", "target": "3", "weight": "4"}).edges == WEIGHTED
    assert read("1 2 -1\n2 3 -1\n", columns={"weight": "none"}).edges == NUMBERED
    with pytest.raises(InputError, match="missing for weight=cost"):
        read("source,target\na,b\n", columns={"weight": "cost"})


def test_bad_rows_are_set_aside_up_to_the_share(read_on_both):
    read = read_on_both
    content = "source,target,weight\nAnn,Bo,1.5\nx\n\nBo,Cy,2\ny,z,?\n"
    found = read(content, bad_share=0.5)
    assert (found.edges, found.bad_lines, found.report.counts["bad_records"]) == (WEIGHTED, [3, 6], 2)
    with pytest.raises(InputError, match="2 of 4 records are bad.*line 3"):
        read(content, bad_share=0.49)


@pytest.mark.parametrize(
    "content",
    [
        "Ann Lee,0.25\n007,1\n",
        "Opinion;Node\n0,25;Ann Lee\n1;007\n",
        "who,view\nAnn Lee,0.25\n007,1\n",
        "id,name,internal\n5,Ann Lee,0.25\n6,007,1\n",
        "Ann Lee\t2024-05-17\t0.25\n007\t2024-05-18\t1\n",
        '{"node": "Ann Lee", "value": 0.25}\n{"node": "007", "value": 1}\n',
    ],
)
def test_forms_of_a_table_of_values_agree(read, content):
    assert [(row["name"], row["value"]) for row in read(content, kinds=("values",)).rows] == [
        ("Ann Lee", 0.25),
        ("007", 1.0),
    ]


@pytest.mark.parametrize(
    "content",
    [
        'Lee, Ann\n\n#1 "fan"\n=x\n',
        'Name\n"Lee, Ann"\n"#1 ""fan"""\n=x\n',
        'Our list\n""\nname\n"Lee, Ann"\n#1 "fan"\n=x\n',
        'rank,name,gain\n1,"Lee, Ann",2\n2,"#1 ""fan""",1\n3,\'=x,0\n',
    ],
)
def test_forms_of_a_list_of_names_agree(read, content):
    assert [row["name"] for row in read(content, kinds=("names",)).rows] == ["Lee, Ann", '#1 "fan"', "=x"]


@pytest.mark.parametrize("ends", [["\r\n", "\n"], ["\n", "\r\n"], ["\r\n", "\r"], ["\n", "\r"]])
def test_line_ends_may_change_far_down(read_on_both, monkeypatch, ends):
    monkeypatch.setattr(files, "HEAD_BYTES", 40)
    content = "".join(f"{n},{n + 1}{ends[n > 20 and n % 2]}" for n in range(10, 40))
    assert read_on_both(content).edges == [(str(n), str(n + 1), None) for n in range(10, 40)]


@pytest.mark.parametrize(
    "last, cause",
    [
        (b'a,b,"open\nc,d,x\n', "line 32: The quotes are unbalanced"),
        (b"a,b,\xe9\n", "line 32: The text is cut short or is not UTF-8 at the byte 0xE9"),
        (b"a,b,c,d\n", "line 32: The row 'a,b,c,d' has 4 of 3"),
        (b"a,b,\0\n", "line 32: There is a NUL byte"),
    ],
)
def test_a_fault_far_down_in_a_column_that_is_not_read_is_found(read_on_both, monkeypatch, last, cause):
    monkeypatch.setattr(files, "HEAD_BYTES", 100)
    content = b"source,target,note\n" + b"".join(b"a,b,note %d\n" % n for n in range(30))
    with pytest.raises(InputError, match=cause):
        read_on_both(content + last)


@pytest.mark.parametrize(
    "cells, weights",
    [
        (["$10", "$1,200", "2.50"], [10, 1200, 2.5]),
        (["1.234,5 €", "2.000 €", "0,5"], [1234.5, 2000, 0.5]),
        (["80%", "5 %", "1"], [0.8, 0.05, 1]),
        (["1,234,567", "1,200", "7"], [1234567, 1200, 7]),
        (["1\u202f200,5", "1,250", "7"], [1200.5, 1.25, 7]),
        (["1.200", "0.125", "7"], [1.2, 0.125, 7]),
    ],
)
def test_the_whole_column_shows_how_numbers_are_written(read_on_both, cells, weights):
    found = read_on_both("from;to;weight\n" + "".join(f"a;b;{cell}\n" for cell in cells))
    assert [weight for *_, weight in found.edges] == weights


def test_a_point_among_semicolons_may_mark_thousands(read):
    with pytest.raises(InputError, match="'1.200', beside '950', may mark decimals or thousands"):
        read("from;to;weight\na;b;1.200\nb;c;950\n")
    assert read("from,to,weight\na,b,1.200\nb,c,950\n").edges[0][2] == 1.2


@pytest.mark.parametrize(
    "content",
    [
        '{"from": "Ann", "to": "Bo", "weight": 1.5}\n\n{"From": "Bo", "to": "Cy", "weight": "2", "more": [{}]}\n',
        '[{"from": "Ann", "to": "Bo", "weight": 1.5},\n {"from": "Bo", "to": "Cy", "weight": 2}]',
        '{"data": [{"from": "Ann", "to": "Bo", "weight": 1.5}, {"from": "Bo", "to": "Cy", "weight": 2}]}',
    ],
)
def test_forms_of_json_agree(read_on_both, content):
    assert read_on_both(content).edges == WEIGHTED


@pytest.mark.parametrize("line", ['{"from": "c", "to', "[1]", '{"from": "c", "to": "d"}{"from": "d", "to": "e"}'])
def test_a_bad_line_of_json_is_placed(read_on_both, line):
    content = '{"from": "a", "to": "b", "w": 1}\n' * 2 + line + '\n{"from": "b", "to": "c", "w": -1}\n'
    with pytest.raises(InputError, match="line 3: The JSON is malformed"):
        read_on_both(content)
    assert read_on_both(content, bad_share=0.5).bad_lines == [3, 4]
