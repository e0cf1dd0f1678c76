"""A small table's values pass a worker, the ledger and the driver without Arrow, which is their reference."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from cohort import analyses
from cohort.store.schema import RECORD_ID, Table, boolean, float32, float64, integer, named, text
from cohort.store.small_tables import Gathered, listed, pack

KINDS = {"double": float64, "single": float32, "whole": integer, "flag": boolean, "word": text}
TABLE = Table("few", "", (RECORD_ID,), tuple(kind(name, "") for name, kind in KINDS.items()), small=True)
ROW = {"double": 0.1, "single": 0.1, "whole": 3, "flag": True, "word": "Fpz–Cz"}


def gathered(rows):
    return Gathered(TABLE, {"a": pack(listed(TABLE, rows))}).rows


@pytest.mark.parametrize(
    "rows",
    [
        [],
        [ROW, dict.fromkeys(ROW), dict.fromkeys(ROW, np.nan), {}],
        [{"double": np.float32(0.1), "single": 1, "whole": 3.0, "flag": np.True_, "word": np.str_("")}],
        [ROW | {"double": -np.inf, "whole": 2**63 - 1}],
        ROW,
        ROW | {"whole": range(2), "word": named([1, 0], ["x", "y"]), "single": np.array([np.nan, 1 / 3])},
        pd.DataFrame([ROW, {}]).convert_dtypes(),
        pa.table({name: [value, None] for name, value in ROW.items()}),
    ],
)
def test_rows_come_back_as_arrow_would_hold_them_however_they_were_given(rows):
    assert gathered(rows).equals(TABLE.build(rows, record_id="a"))


def test_every_bit_of_a_float_comes_back():
    values = np.random.default_rng(0).integers(0, 2**63, 20_000).view(np.float64)
    values = values[~np.isnan(values)]
    np.testing.assert_array_equal(gathered(ROW | {"double": values})["double"], values, strict=True)


@pytest.mark.parametrize(
    "wrong",
    [
        {"whole": 2.5},
        {"whole": 2**63},
        {"double": "deep"},
        {"flag": "false"},
        {"word": "\udcff"},
        {"flag": [True], "whole": [1, 2]},
    ],
)
def test_what_the_driver_could_not_hold_fails_on_the_worker(wrong):
    with pytest.raises((ValueError, OverflowError)):
        listed(TABLE, ROW | wrong)


def test_a_missing_column_is_named():
    with pytest.raises(KeyError, match="whole"):
        listed(TABLE, {name: value for name, value in ROW.items() if name != "whole"})


@pytest.mark.parametrize("name", analyses.NAMES)
def test_no_analysis_has_a_small_table_of_another_type(name):
    small = [table for table in analyses.load(name).partitions if table.small]
    assert {kind for table in small for kind in table.schema.types} <= set(TABLE.schema.types)
