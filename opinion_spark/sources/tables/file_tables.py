"""Tables in files. Files that are alike are read as one table, and folders such as year=2005 add columns to it."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import pyarrow as pa

from opinion_spark.backends import listing
from opinion_spark.backends.base import DamagedParquet, Frame, Query, Tables
from opinion_spark.errors import InputError
from opinion_spark.sources.files import InputFile
from opinion_spark.sources.tables.table import FIRST_ROWS, Table


@dataclass(frozen=True)
class Part:
    """One file of a table. Its rows start on `first_line`. `in_place` says that nothing above them is in the way."""

    file: InputFile
    first_line: int = 1
    in_place: bool = True
    folders: Sequence[str] = ()


@dataclass(kw_only=True)
class FileTable(Table):
    parts: list[Part]

    @abstractmethod
    def own_cells(self, tables: Tables, places: Sequence[int]) -> Query:
        """As `cells`, for the columns within the files."""

    @property
    def files(self) -> list[str]:
        return [part.file.name for part in self.parts]

    def cells(self, tables: Tables, places: Sequence[int]) -> Query:
        width = len(self.own_header)
        rows = self.own_cells(tables, [place for place in places if place < width] or [0])
        values = {f"c{at}": [part.folders[at - width] for part in self.parts] for at in places if at >= width}
        if not values:
            return rows
        folders = tables.of(pa.table({"file": pa.array(range(len(self.parts)), pa.int32()), **values}))
        return f"SELECT /*+ BROADCAST(f) */ * FROM ({rows}) AS r JOIN ({folders}) AS f USING (file)"

    def in_folders(self, folders: Mapping[str, str]) -> "FileTable":
        """A table of one file, with those of its folders' columns that the file lacks."""
        added = {name: value for name, value in folders.items() if name not in self.header}
        return replace(
            self,
            header=[*self.header, *added],
            first_rows=[[*row, *added.values()] for row in self.first_rows],
            folders=len(added),
            parts=[replace(self.parts[0], folders=list(added.values()))],
        )

    def takes(self, other: "FileTable") -> bool:
        """Add the other's files, if they are laid out like its own. What a banner says holds for one file alone."""
        own, others = ((type(each), each.header, each.details, each.storage, each.defined) for each in (self, other))
        if own != others or any(each.direction or each.promised_rows for each in (self, other)):
            return False
        self.parts += other.parts
        self.first_rows = [*self.first_rows, *other.first_rows][:FIRST_ROWS]
        return True


def copied(tables: Tables, blocks: Iterable[bytes]) -> str:
    """The URI of a file in the scratch space."""
    uri = f"{tables.new_place()}/copy"
    with tables.files.local_draft(uri) as draft, draft.open("wb") as copy:
        copy.writelines(blocks)
    return uri


def is_readable(tables: Tables, file: InputFile, *, alone: bool) -> bool:
    """Whether the back end can read this text where it is. A lone compressed file would keep only one core busy."""
    name = file.uri.rpartition("/")[2]
    has_line_feeds = b"\r" not in file.head[:-1].replace(b"\r\n", b"").removesuffix(b"\r")
    is_stored_well = tables.reads_in_place(name, file.compression) and not (alone and file.compression)
    return is_stored_well and listing.is_plain_name(name) and file.used_encoding == "utf-8" and has_line_feeds


@dataclass(kw_only=True)
class ParquetTable(FileTable):
    frame: Frame

    @staticmethod
    def of(tables: Tables, name: str, files: Sequence[tuple[InputFile, Mapping[str, str]]]) -> "ParquetTable":
        """Each file comes with the columns of its folders, whose names are the same for all."""
        uris = []
        for file, _ in files:
            if not file.compression and tables.files.read(file.uri, 4, file.size - 4) != b"PAR1":
                raise InputError(f"{file.name}: the Parquet file is cut short. Download or copy it again.")
            is_plain = not file.compression and listing.is_plain_name(file.uri.rpartition("/")[2])
            uris.append(file.uri if is_plain else copied(tables, file.unpacked()))
        numbered = bool(files[0][1])
        frame = tables.parquet(uris, numbered=numbered)
        header, first = frame.header[: len(frame.header) - numbered], frame.head(FIRST_ROWS)
        added = [column for column in files[0][1] if column not in header]
        parts = [Part(file, folders=[folders[column] for column in added]) for file, folders in files]
        return ParquetTable(
            name=name,
            form="Parquet table",
            header=[*header, *added],
            first_rows=[[*row[:-1], *parts[row[-1]].folders] for row in first] if numbered else first,
            folders=len(added),
            parts=parts,
            frame=frame,
        )

    @property
    def files(self) -> list[str]:
        return [self.name]

    def own_cells(self, tables: Tables, places: Sequence[int]) -> Query:
        columns = {f"c{place}": place for place in places}
        rows = self.frame.select(columns | ({"file": len(self.own_header)} if self.folders else {}))
        file = "" if self.folders else "0 AS file, "
        return f"SELECT *, {file}{tables.row_number} AS place, CAST(NULL AS STRING) AS fault FROM ({rows})"


def damaged(name: str, error: DamagedParquet) -> InputError:
    return InputError(
        f"{name}: the Parquet data is damaged, or its files differ in their columns' types ({error}). "
        "Write or copy it again."
    )
