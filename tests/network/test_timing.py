"""Windows and fading, against pandas."""

from datetime import timedelta, timezone

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from opinion_spark.errors import InputError

embedded = pytest.mark.parametrize("backend", ["embedded"], indirect=True)
END = pd.Timestamp("2004-05-21")
WINDOW = {"window": "2w", "as_of": "2004-05-20"}


def messages():
    """With one message on each side of each end of the window."""
    random = np.random.default_rng(0)
    seconds = [*random.integers(-30 * 86400, 8 * 86400, 200), -14 * 86400 - 1, -14 * 86400, -1, 0]
    ends = [*random.integers(0, 16, (200, 2)).astype(str), *(("0", f"edge {number}") for number in range(4))]
    table = pd.DataFrame(ends, columns=["src", "dst"]).assign(time=END + pd.to_timedelta(seconds, unit="s"))
    return table.assign(weight=random.integers(1, 5, len(table)))


MESSAGES = messages()
TIMES = MESSAGES["time"]
UNIX = (TIMES - pd.Timestamp(0)) // pd.Timedelta(seconds=1)
EAST = TIMES.dt.tz_localize("UTC").dt.tz_convert(timezone(timedelta(hours=5, minutes=30)))
TEXTS = {
    "iso": TIMES.dt.strftime("%Y-%m-%dT%H:%M:%S"),
    "iso in utc": TIMES.dt.strftime("%Y-%m-%d %H:%M:%S.000Z"),
    "iso with a zone": EAST.map(pd.Timestamp.isoformat),
    "days": TIMES.dt.strftime("%Y-%m-%d"),
    "mail": EAST.dt.strftime("%a, %d %b %Y %H:%M:%S %z"),
    "day first": TIMES.dt.strftime("%d.%m.%Y %H:%M:%S"),
    "month first": TIMES.dt.strftime("%m/%d/%Y %I:%M %p"),
    "two-digit years": TIMES.dt.strftime("%m/%d/%y %H:%M:%S"),
    "a zone's name": (TIMES - pd.Timedelta(hours=5)).dt.strftime("%Y/%m/%d %I:%M:%S\u202f%p EST"),
    "an offset from GMT": EAST.dt.strftime("%b %d, %Y %I:%M:%S %p GMT+5:30"),
    "twitter": TIMES.dt.strftime("%a %b %d %H:%M:%S +0000 %Y"),
    "packed": TIMES.dt.strftime("%Y%m%d%H%M"),
    "unix seconds": UNIX,
    "unix milliseconds": UNIX * 1000 + 999,
    "excel's numbers": UNIX / 86400 + 25569,
}
TYPED = {
    "timestamps": TIMES.astype("datetime64[us]"),
    "timestamps with a zone": EAST.dt.as_unit("us").dt.tz_convert("Asia/Kolkata"),
    "dates": TIMES.dt.date,
    "unix seconds": UNIX,
    "unix milliseconds": UNIX * 1000 + 999,
    "text": TEXTS["iso with a zone"],
}


def within(days=14, end=END):
    rows = MESSAGES[(end - pd.Timedelta(days=days) <= TIMES) & (end > TIMES)]
    return rows[rows["src"] != rows["dst"]]


def assert_is_window(graph, rows):
    assert set(graph.edges) == {tuple(sorted(pair)) for pair in zip(rows["src"], rows["dst"], strict=True)}
    assert set(graph.nodes) == {*rows["src"], *rows["dst"]} and set(graph.edges.values()) == {1}


@pytest.mark.parametrize("form", TEXTS)
def test_times_in_text_give_the_same_window(build, form):
    graph = build(MESSAGES[["src", "dst"]].assign(sent_at=TEXTS[form]).to_csv(index=False), **WINDOW)
    assert_is_window(graph, within())
    assert "from 2004-05-07 to 2004-05-20" in graph.facts["read_as"]


@pytest.mark.parametrize("form", TYPED)
def test_typed_times_give_the_same_window_in_any_time_zone(build, backend, tmp_path, form):
    MESSAGES[["src", "dst"]].assign(time=TYPED[form]).to_parquet(table := tmp_path / "messages.parquet")
    if backend.jvm:
        backend.jvm.conf.set("spark.sql.session.timeZone", "America/Los_Angeles")
    try:
        assert_is_window(build(table, **WINDOW), within())
    finally:
        if backend.jvm:
            backend.jvm.conf.unset("spark.sql.session.timeZone")


@embedded
def test_a_workbook_json_and_a_bare_list_give_the_same_window(build, tmp_path):
    table = MESSAGES[["src", "dst", "time"]]
    table.to_excel(tmp_path / "m.xlsx", index=False)
    bare = table.assign(time=UNIX).replace(" ", "_", regex=True).to_csv(sep=" ", header=False, index=False)
    for source in (tmp_path / "m.xlsx", table.to_json(orient="records", lines=True)):
        assert_is_window(build(source, **WINDOW), within())
    assert_is_window(build(bare, **WINDOW), within().replace(" ", "_", regex=True))


@embedded
def test_a_window_ends_with_the_newest_edges_day_and_times_are_otherwise_unread(build):
    text, last = MESSAGES[["src", "dst", "time"]].to_csv(index=False), TIMES.max().normalize()
    graph = build(text, window="3d")
    assert_is_window(graph, within(3, last + pd.Timedelta(days=1)))
    assert graph.facts["as_of"] == str(last.date())
    assert_is_window(build(text, as_of="2004-05-20"), within(99))
    assert build("src,dst,when\na,b,soon\n", columns=("time=when",)).edges == {("a", "b"): 1}


@embedded
def test_whole_years_go_by_the_calendar(build):
    text = "src,dst,year\na,b,2002\nb,c,2003\nc,d,2004\nd,e,2005\n"
    assert set(build(text, window=2.0, as_of="2004").edges) == {("b", "c"), ("c", "d")}


@pytest.mark.parametrize("as_of", ["2004-05-20", None])
def test_weights_add_their_faded_parts_and_a_unit_weight_is_the_newest(build, as_of):
    rows = within(99) if as_of else within(99, TIMES.max() + pd.Timedelta(days=1))
    fade = 2 ** -(((END if as_of else TIMES.max()) - rows["time"]) / pd.Timedelta(days=7))
    weighted = build(MESSAGES.to_csv(index=False), half_life="1w", as_of=as_of, directed=True)
    assert weighted.edges == pytest.approx((fade * rows["weight"]).groupby([rows["src"], rows["dst"]]).sum().to_dict())
    plain = build(pa.Table.from_pandas(MESSAGES.drop(columns="weight")), half_life="7d", as_of=as_of)
    ends = rows[["src", "dst"]]
    assert plain.edges == pytest.approx(fade.groupby([ends.min(axis=1), ends.max(axis=1)]).max().to_dict())


PAPERS = "authors,title,year\nA;B,one,2001\nB;C,two,2003\nC;D,three,2004\nD;E,four,2005\nE;F,five,\n"


@pytest.mark.slow_on_spark
def test_papers_go_by_their_year(build):
    assert set(build(PAPERS, window=2.0).edges) == {("C", "D"), ("D", "E")}
    graph = build(PAPERS, window="4y", as_of="2006", half_life=1.0)
    assert graph.edges == pytest.approx({("B", "C"): 1 / 8, ("C", "D"): 1 / 4, ("D", "E"): 1 / 2})
    graph = build(PAPERS, as_of="2003-06-30")
    assert set(graph.nodes) == set("ABC") and "keeps all of 2003" in " ".join(graph.facts["warnings"])


@embedded
@pytest.mark.parametrize(
    "text, options, cause",
    [
        (
            "src,dst,time\na,b,04/05/2004\n",
            {},
            "(?s)day and the month may be swapped.*--date-order dmy.*--date-order mdy",
        ),
        (
            "src,dst,time\na,b,13/05/2004\nb,c,05/13/2004\nc,d,04/05/2004\n",
            {},
            "has both '13/05/2004' and '05/13/2004'",
        ),
        ("src,dst,time\na,b,2004-05-01 10:00 XYZ\n", {}, "line 2: The time .* is no date"),
        ("src,dst,time\na,b,2004-05-01\nb,c,May 2004\n", {}, "line 3: The time 'May 2004' is no date"),
        ("src,dst,time\na,b,2004-05-01\nb,c,2004-13-05\n", {}, "line 3: The time '2004-13-05' is no date"),
        ("src,dst,time\na,b,13/05/2004\n", {"date_order": "mdy"}, "line 2: The time '13/05/2004' is no date"),
        (
            "src,dst,time\n" + "".join(f"a,b,2004-05-0{day}\n" for day in range(1, 8)) + "b,c,2040-05-01\n",
            {},
            "the times end on 2004-05-07, except for 1 from 2040-05-01 on.*--as-of 2004-05-07",
        ),
        ("src,dst,time\na,b,2004-05-01\nb,c,2004-02-30\n", {}, "line 3: The time '2004-02-30' is no date"),
        ("src,dst,time\na,b,2004-05-01\nb,c,\n", {}, "line 3: The time is empty"),
        ("src,dst,time\na,b,20\nb,c,40\n", {}, "'20' is a number that stands for no date"),
        ("src,dst\na,b\n", {}, "no column holds times.*--columns time=NAME"),
        (
            "src,dst,created,updated\na,b,2004-05-01,2004-05-02\n",
            {},
            "(?s)2 columns may hold the times.*time=created.*time=updated",
        ),
        ("*Vertices 2\n*Edges\n1 2\n", {}, "no edge has a time"),
        ("src,dst,time\na,b,2004-05-01\n", {"as_of": "2005-01-01"}, "times run from 2004-05-01 to 2004-05-01"),
        ("src,dst,time\na,b,2004-05-01\n", {"as_of": "01/05/2004"}, "--as-of takes a day, with the year first"),
        ("src,dst,time\na,b,2004-05-01\n", {"window": "3m"}, "--window takes years"),
        (PAPERS, {}, "Papers have only a year"),
    ],
)
def test_doubtful_times_are_refused_with_the_cure(build, text, options, cause):
    with pytest.raises(InputError, match=cause):
        build(text, **{"window": "4w", **options})


def test_the_whole_column_gives_the_order_of_day_and_month_or_else_a_flag(build):
    unproven = "src,dst,time\n" + "a,b,01/05/2004\n" * 2500 + "b,c,12/05/2004\n" * 1000
    assert build(unproven + "c,d,13/05/2004\n", window="1w").facts["as_of"] == "2004-05-13"
    assert [build(unproven, as_of="2004-06-01", date_order=order).facts["edges"] for order in ("dmy", "mdy")] == [2, 1]


@embedded
@pytest.mark.parametrize("form", ["%d.%m.%Y", "%m/%d/%Y", "%d %b %Y"])
def test_a_day_without_a_time_starts_at_midnight(build, form):
    days = pd.Timestamp("2004-05-01"), pd.Timestamp("2004-05-21")
    found = build(
        f"src,dst,time\na,b,{days[0]:{form}}\nb,c,{days[1]:{form}}\nc,d,{days[1]:{form}}\nd,e,2004-05-21\n",
        half_life="20d",
    )
    assert found.edges == pytest.approx({("a", "b"): 0.5, ("b", "c"): 1, ("c", "d"): 1, ("d", "e"): 1})
