"""A small bibliography in each layout that people export. Every one has these papers."""

import json

import xlwt

from tests.sources.graphs import saved

TITLES = ["Mining graph data", "Logic"]
_TAGGED = ["PT", "AU", "AF", "TI", "DE", "PY", "UT"]
_SPELLED = ["Publication Type", "Authors", "Author Full Names", "Article Title", "Author Keywords"]
_RECORDS = [
    ["J", "Roy, A; Müller, B", "Roy, Ann; Müller, Bo", TITLES[0], "graphs; data", 2001, "WOS:1"],
    ["J", "Müller, B; Roy, A", "Müller, Bo; Roy, Abe", TITLES[1], "", 2003, "WOS:2"],
]
_FULL = [["Roy, Ann", "Müller, Bo"], ["Müller, Bo", "Roy, Abe"]]


def old_workbook(rows):
    book = xlwt.Workbook()
    sheet = book.add_sheet("savedrecs")
    for number, row in enumerate(rows):
        for place, cell in enumerate(row):
            sheet.write(number, place, cell)
    return saved(book.save)


def crossref_work(title, year, names):
    authors = [{"given": first, "family": last, "sequence": "first"} for first, last in names]
    return {"DOI": f"10.1/{year}", "title": [title], "issued": {"date-parts": [[year, 3]]}, "author": authors}


def pubmed_article(key, title, year, names):
    authors = "".join(
        f"<Author><LastName>{last}</LastName><ForeName>{first}</ForeName></Author>" for first, last in names
    )
    return (
        f"<PubmedArticle><MedlineCitation><PMID>{key}</PMID><Article><Journal><JournalIssue><PubDate>"
        f"<MedlineDate>{year} Spring</MedlineDate></PubDate></JournalIssue></Journal>"
        f"<ArticleTitle>{title}</ArticleTitle><AuthorList>{authors}</AuthorList>"
        "</Article></MedlineCitation></PubmedArticle>"
    )


def _lines(records):
    return "".join(json.dumps(record, ensure_ascii=False) + "\n" for record in records)


_PAPERS = [(TITLES[0], 2001, [("Ann", "Roy"), ("Bo", "Müller")]), (TITLES[1], 2003, [("Bo", "Müller"), ("Abe", "Roy")])]
_NATURAL = [["Ann Roy", "Bo Müller"], ["Bo Müller", "Abe Roy"]]
_WORKS = {"total-results": 2, "items": [crossref_work(*paper) for paper in _PAPERS]}
# The content, the authors' names, and their ids.
BIBLIOGRAPHIES = {
    "pubmed.csv": (
        "PMID,Title,Authors,Citation,First Author,Journal/Book,Publication Year\n"
        '"1","Mining graph data","Roy A, Müller B; Heart and Lung Group.","J. 2001","Roy A","J","2001"\n'
        '"2","Logic","Müller B, Roy AB Jr, et al.","J. 2003","Müller B","J","2003"\n',
        [["Roy A", "Müller B", "Heart and Lung Group"], ["Müller B", "Roy AB Jr", "..."]],
        None,
    ),
    "pubmed.nbib": (
        "PMID- 1\nDP  - 2001 Mar\nTI  - Mining\n      graph data\nFAU - Roy, Ann\nAU  - Roy A\nFAU - Müller, Bo\n"
        "AU  - Müller B\n\nPMID- 2\nDP  - 2003\nTI  - Logic\nFAU - Müller, Bo\nFAU - Roy, Abe\n",
        _FULL,
        None,
    ),
    "scopus.csv": (
        "Authors,Author full names,Author(s) ID,Title,Year,EID\n"
        'Roy A.; Müller B.,"Roy, Ann (7); Müller, Bo (8)",7; 8,Mining graph data,2001,2-s2.0-1\n'
        'Müller B.; Roy A.,"Müller, Bo (8); Roy, Abe (9)",8; 9,Logic,2003,2-s2.0-2\n',
        _FULL,
        [["7", "8"], ["8", "9"]],
    ),
    "scopus-2019.csv": (
        'Authors,Author(s) ID,Title,Year\n"Roy A., Müller B.",7;8;,Mining graph data,2001\n'
        '"Müller B., Roy A.",8;9;,Logic,2003\n',
        [["Roy A.", "Müller B."], ["Müller B.", "Roy A."]],
        [["7", "8"], ["8", "9"]],
    ),
    "references.csv": (
        'Authors,Title,Year\n"Roy, A. B., & Müller, B.",Mining graph data,2001\n"Müller, B., Roy, A.",Logic,2003\n',
        [["Roy, A. B.", "Müller, B."], ["Müller, B.", "Roy, A."]],
        None,
    ),
    "openalex.csv": (
        "id,display_name,publication_year,authorships.author.id,authorships.author.display_name\n"
        "W1,Mining graph data,2001,A7|A8,A. Roy|Bo Müller\nW2,Logic,2003,A8|,Bo Müller|A. Roy\n",
        [["A. Roy", "Bo Müller"], ["Bo Müller", "A. Roy"]],
        [["A7", "A8"], ["A8", None]],
    ),
    "wos.tsv": ("".join("\t".join(map(str, row)) + "\t\n" for row in [_TAGGED, *_RECORDS]), _FULL, None),
    "wos.xls": (old_workbook([[*_SPELLED, "Publication Year", "UT (Unique WOS ID)"], *_RECORDS]), _FULL, None),
    "wos.txt": (
        "FN Clarivate Analytics Web of Science\nVR 1.0\nPT J\nAU Roy, A\n   Müller, B\nAF Roy, Ann\n   Müller, Bo\n"
        "TI Mining\n   graph data\nPY 2001\nER\n\nPT J\nAF Müller, Bo\n   Roy, Abe\nTI Logic\nPY 2003\nER\n\nEF\n",
        _FULL,
        None,
    ),
    "papers.ris": (
        "Provider: a publisher\n\nTY  - JOUR\nAU  - Roy, Ann\nAU  - Müller, Bo\nA2  - Editor, An\nTI  - Mining\n"
        "graph data\nPY  - 2001///\nER  - \n\n"
        "TY  - BOOK\nA1  - Müller, Bo\nA1  - Roy, Abe\nT1  - Logic\nY1  - 2003\nER  -\n",
        _FULL,
        None,
    ),
    "papers.bib": (
        "@article{roy, author = {Roy, Ann and Müller, Bo}, title = {Mining graph data}, year = 2001}\n"
        "@article{roy, author = {Müller, Bo and Roy, Abe}, title = {Logic}, year = 2003}\n",
        [["Ann Roy", "Bo Müller"], ["Bo Müller", "Abe Roy"]],
        None,
    ),
    "pubmed.xml": (
        '<!DOCTYPE PubmedArticleSet SYSTEM "pubmed.dtd">\n<PubmedArticleSet>\n'
        + "\n".join(pubmed_article(paper[1], *paper) for paper in _PAPERS)
        + "\n</PubmedArticleSet>\n",
        _FULL,
        None,
    ),
    "crossref.json": (
        json.dumps({"status": "ok", "message-type": "work-list", "message": _WORKS}, indent=1, ensure_ascii=False),
        _NATURAL,
        None,
    ),
    "arxiv.jsonl": (
        _lines(
            {
                "id": f"{year}.1",
                "title": title,
                "authors": "LaTeX (and affiliations)",
                "versions": [{"version": "v1", "created": f"Mon, 2 Apr {year} 19:18:42 GMT"}, {"created": "2020"}],
                "authors_parsed": [[last, first, "", "Oslo"] for first, last in names],
            }
            for title, year, names in _PAPERS
        ),
        _NATURAL,
        None,
    ),
    "openalex.jsonl": (
        _lines(
            {
                "id": f"W{year}",
                "title": title,
                "publication_year": year,
                "authorships": [{"author": {"id": name[0], "display_name": " ".join(name)}} for name in names],
            }
            for title, year, names in _PAPERS
        ),
        _NATURAL,
        [["Ann", "Bo"], ["Bo", "Abe"]],
    ),
    "dblp.xml": (
        '<dblp><book key="a"><author>Ann Roy</author><title>Mining graph data</title><year>2001</year></book>\n'
        '<book key="b"><author>Bo Müller</author><title>Logic</title><year>2003</year></book></dblp>\n',
        [["Ann Roy"], ["Bo Müller"]],
        None,
    ),
}
GEXF_13 = (
    '<gexf xmlns="http://gexf.net/1.3"><graph mode="dynamic" timeformat="dateTime"><attributes class="node">'
    '<attribute id="0" title="floor" type="short"/><attribute id="1" title="rooms" type="listinteger"/></attributes>'
    '<nodes><node id="a" label="Ann"><attvalues><attvalue for="0" value="3"/><attvalue for="1" value="[1, 2]"/>'
    '</attvalues><spells><spell timestamp="2024-03-01T09:00:00Z"/></spells></node><node id="b" label="Bo"/></nodes>'
    '<edges><edge source="a" target="b" weight="2"/></edges></graph></gexf>'
)
VOSVIEWER = {
    "network": {
        "items": [{"id": 1, "label": "Ann"}, {"id": 2, "label": "Bo"}],
        "links": [{"source_id": 1, "target_id": 2, "strength": 2}],
    }
}
GDF = (
    "nodedef>name VARCHAR,label VARCHAR,view DOUBLE\na,'Roy, Ann',0.5\nb,\"Bo Müller\",\nc,Cy O'Neil,1\nd,Di,0\n"
    "edgedef>node1 VARCHAR,node2 VARCHAR,weight DOUBLE default 3,directed BOOLEAN\na,b,1.5,true\nb,c,,false\n"
)
