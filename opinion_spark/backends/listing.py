"""Which of a folder's entries are data, judged by name, and the columns in the names of folders."""

import re
from urllib.parse import unquote

# Hadoop's rule for hidden names, which covers the staging folders of Spark, Hive and DistCp. `_year=2005` is data.
_HIDDEN = r"\..*|_[^=]*"
# What `hdfs dfs -put`, Flume, Flink, browsers and SFTP clients call a file until it is whole.
_UNFINISHED = r".*\.(_COPYING_|tmp|inprogress(\..*)?|in-progress|pending|part|partial|filepart|crdownload)"
# What Spark, Hadoop, OpenAlex and people leave beside the data.
_COMPANION = (
    r"_SUCCESS|_(common_|spark_)?metadata|_(started|committed)_\w+|.*_\$folder\$|\.DS_Store"
    r"|readme.*|licen[cs]e.*|.*\.(dtd|md5|crc)|thumbs\.db|desktop\.ini|manifest(\.json)?"
)


def is_data(name: str) -> bool:
    return not re.fullmatch(f"{_HIDDEN}|{_UNFINISHED}|{_COMPANION}", name, re.IGNORECASE)


def folder_columns(path: str) -> dict[str, str]:
    """The columns that Hive and Spark put into the names of a file's folders, as in weight=2/part-0.csv."""
    pairs = (map(unquote, name.split("=")) for name in path.split("/")[:-1] if re.fullmatch(r"[^=]+=[^=]*", name))
    return {name: "" if value == "__HIVE_DEFAULT_PARTITION__" else value for name, value in pairs}


def is_companion(name: str) -> bool:
    """A marker, checksum or note. Unlike a hidden or unfinished file, nobody would miss it in the input."""
    return re.fullmatch(_COMPANION, name, re.IGNORECASE) is not None


def is_plain_name(name: str) -> bool:
    """Spark's file sources hide the others, or cannot list them."""
    return not re.fullmatch(r"[._].*|.*:.*|.*\._COPYING_", name)
