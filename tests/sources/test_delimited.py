import csv
import io
import random
import re

import pytest

from opinion_spark.errors import InputError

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
def test_forms_of_a_weighted_edge_list_agree(read, content):
    assert read(content).edges == WEIGHTED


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
        ("source,target\n#ai,#ml\n# a note, too\nNA,null\n007,7\n", ["#ai", "#ml", "NA", "null", "007", "7"]),
        ('"#1 fan" "A ""B"""\nx y\n', ["#1 fan", 'A "B"', "x", "y"]),
    ],
)
def test_names_stay_what_they_are(read, content, ends):
    assert [name for edge in read(content).edges for name in edge[:2]] == ends


def test_whatever_the_csv_module_writes_is_read_back_at_any_cuts(read):
    draw = random.Random(1)
    for _ in range(25):
        names = ["a" + "".join(draw.choices('b,;"#\n é\t', k=draw.randint(0, 6))) + "z" for _ in range(60)]
        pairs = list(zip(names[::2], names[1::2], strict=True))
        buffer = io.StringIO()
        csv.writer(buffer, delimiter=draw.choice(",;\t")).writerows([("source", "target"), *pairs])
        wanted = [(" ".join(a.split()), " ".join(b.split()), None) for a, b in pairs]
        cuts = [0, *sorted(draw.sample(range(20, 200), 2))]
        assert read(buffer.getvalue()).edges == wanted == read(buffer.getvalue(), cuts=cuts).edges


def test_so_is_what_spark_writes_with_its_backslashes(read):
    draw = random.Random(1)
    for _ in range(25):
        names = ['a"a', *("a" + "".join(draw.choices('b,"\\\n', k=draw.randint(0, 6))) for _ in range(59))]
        cells = ['"' + re.sub(r'(["\\])', r"\\\1", name) + '"' if re.search('[,"\n]', name) else name for name in names]
        content = "src,dst\n" + "".join(f"{a},{b}\n" for a, b in zip(cells[::2], cells[1::2], strict=True))
        for cuts in (None, [0, *sorted(draw.sample(range(20, 200), 2))]):
            ends = [name for edge in read(content, cuts=cuts).edges for name in edge[:2]]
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
        ("source,target,weight\na,b,1\nTotal,,1\n", "line 3: The target is empty"),
        ("a,b,-1\nb,c,1\n", "line 1: The weight '-1' is negative"),
        ("a,b,n/a\nc,d,1\n", "line 1: The weight 'n/a' is not a finite"),
        ("a b 1\nb c inf\n", "line 2: The weight 'inf'"),
        ("a b 1\nb c 1_0\n", "line 2: The weight '1_0'"),
        ("a;b;1,234\n", "decimals or thousands"),
        ("a;b;0,5\nb;c;1.234\n", "line 2: .*decimal comma"),
        ('source,target\na,"b\nc,d\n', "line 2: The quotes are unbalanced"),
        ("a b\n#c d\n", "line 2: .*comment or a row"),
        ("1 2 121756787\n2 3 921757380\n", "looks like a time"),
        ("1,2,4,9\n2,3,5,9\n", "(?s)2 columns hold numbers.*weight=3"),
        ("Target,Weight\nBo,1\n", "column is missing.*'Target', 'Weight'"),
        ("title,year\nGraphs,2001\n", "column is missing.*needs authors and title"),
        ("# Nodes: 3 Edges: 5\n1 2\n2 3\n", "promises 5 edges.*after 2"),
        ("% bip unweighted\n1 1\n", "bipartite"),
        ("%%MatrixMarket matrix coordinate pattern general\n2 2 1\n1 3\n", "line 3: The index '3'"),
        ("%%MatrixMarket matrix coordinate pattern general\n2 3 1\n1 2\n", "line 2: .*square"),
        ("%%MatrixMarket matrix array complex general\n1 1\n1 0\n", "'complex'"),
        ("# only a comment\n", "no rows"),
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


def test_bad_rows_are_set_aside_up_to_the_share(read):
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
        "Ann Lee\t17\t0.25\n007\t18\t1\n",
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
