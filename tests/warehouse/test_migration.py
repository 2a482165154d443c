"""Version 0.1 kept paths as they were typed. A command in another folder must still find the same files."""

import pytest

from opinion_spark.warehouse.migration import upgraded


def stage(name, parameters, *uris):
    marks = [{"uri": uri, "size": 1, "modified": 2} for uri in uris]
    return upgraded({"stage": name, "version": "0.1.0", "parameters": parameters, "inputs": marks, "facts": {}})


@pytest.mark.parametrize(
    "typed, uri, path",
    [
        ("views.csv", "file:/home/ann/views.csv", "file:/home/ann/views.csv"),
        ("../in/./views", "file:/home/in/views/part-0.csv", "file:/home/in/views"),
        ("~/v*.csv", "file:/home/ann/v1.csv", "file:/home/ann/v*.csv"),
        ("hdfs:///in/views.csv", "hdfs://master:8020/in/views.csv", "hdfs://master:8020/in/views.csv"),
        ("table:shop.views", "table:shop.views", "table:shop.views"),
    ],
)
def test_a_typed_path_becomes_one_from_the_root(typed, uri, path):
    found = stage("opinions", {"opinions": typed}, uri)
    assert (found["parameters"]["opinions"], found["inputs"][0]["setting"]) == (path, "opinions")


def test_each_file_goes_to_its_setting_and_other_text_is_names():
    found = stage("equilibrium", {"won": "Ann, Bo", "stubbornness": "q.csv"}, "file:/in/q.csv")
    assert found["parameters"] == {"won": ["Ann", "Bo"], "stubbornness": "file:/in/q.csv"}
    assert [mark["setting"] for mark in found["inputs"]] == ["stubbornness"]


def test_the_parts_of_a_table_stand_for_its_folder():
    uris = "file:/in/papers/year=2005/a.parquet", "file:/in/papers/year=2006/a.parquet", "file:/in/more.xml"
    assert stage("ingest", {}, *uris)["parameters"]["inputs"] == ["file:/in/papers", "file:/in/more.xml"]
