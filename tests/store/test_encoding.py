"""Result tables are written from coded text, and must not show it."""

import duckdb
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from cohort.store.layout import Layout
from cohort.store.lock import locked
from cohort.store.results import ResultsWriter
from cohort.store.schema import RECORD_ID, Table, integer, named

TABLE = Table("bouts", "Some bouts", key=(RECORD_ID,), values=(integer("length_s", "Its length", "s"),))


def written(folder, *batches):
    layout = Layout(folder / "store")
    layout.create()
    with locked(layout) as lease:
        writer = ResultsWriter(lease)
        for ids in batches:
            writer.append(TABLE, {"record_id": ids, "length_s": [1] * len(ids)})
        writer.finish()
        return (writer.folder / "bouts.parquet").rename(folder / "bouts.parquet")


def test_text_comes_back_as_text_however_it_was_given(tmp_path):
    chunked = pa.chunked_array([named([0], ["d"]), named([0], ["a"])])
    batches = (
        named([1, 0, 1], ["a", "b"]),
        [],
        ["c", None],
        [None],
        chunked,
        pd.Series(["e", None], dtype="category"),
    )
    path, expected = written(tmp_path, *batches), ["b", "a", "b", "c", None, None, "d", "a", "e", None]
    assert pq.read_schema(path).equals(TABLE.schema, check_metadata=True)
    assert pq.read_table(path)["record_id"].to_pylist() == expected
    assert [each for (each,) in duckdb.sql(f"SELECT record_id FROM '{path}'").fetchall()] == expected


def test_an_id_that_has_no_row_is_nowhere_in_the_file(tmp_path):
    path = written(tmp_path, named([0, 2], ["a", "withdrawn", "c"]))
    stored = pq.read_table(path, read_dictionary=["record_id"])["record_id"].chunk(0)
    assert stored.dictionary.to_pylist() == ["a", "c"]
