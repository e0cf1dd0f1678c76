"""How tables are laid down as Parquet. Every option here is standard, and chosen by measurement."""

from base64 import b64encode
from typing import Any

import numpy as np
import pyarrow as pa


def parquet_options(schema: pa.Schema) -> dict[str, Any]:
    """Return the arguments for `pyarrow.parquet.ParquetWriter`."""
    encodings = {pa.float32(): "BYTE_STREAM_SPLIT", pa.int64(): "DELTA_BINARY_PACKED"}
    return {
        "compression": "zstd",
        "compression_level": 1,
        "use_dictionary": [field.name for field in schema if field.type == pa.string()],
        "column_encoding": {field.name: encodings[field.type] for field in schema if field.type in encodings},
        # Enough for a query to skip other nights' files and row groups.
        "write_statistics": ["record_id"] if "record_id" in schema.names else False,
        "write_page_checksum": True,
        "write_batch_size": 2**16,
    }


def declared(schema: pa.Schema) -> dict[bytes, bytes]:
    """Return the metadata of a file whose text is written from codes, with `store_schema=False`.

    Arrow would store the schema of the rows, and readers would then take coded text for categories.
    """
    return {**schema.metadata, b"ARROW:schema": b64encode(schema.serialize())}


def coded(rows: pa.Table) -> pa.Table:
    """Return the rows with their text as codes. Spelling out millions of ids would double the work."""
    columns = [
        _codes(each) if each.type == pa.string() or pa.types.is_dictionary(each.type) else each
        for each in rows.columns
    ]
    return pa.Table.from_arrays(columns, rows.column_names)


def _codes(column: pa.ChunkedArray) -> pa.DictionaryArray:
    texts = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    if texts.type != pa.string():
        is_used = np.zeros(len(texts.dictionary), bool)
        codes = texts.indices.drop_null().to_numpy()
        # Rows come in long runs of one text, and the first of each run is enough.
        is_used[codes[:1]] = is_used[codes[1:][codes[1:] != codes[:-1]]] = True
        # Parquet would keep a text that no row has, and `cohort withdraw` could not find such an id.
        if is_used.all():
            return texts.cast(pa.dictionary(pa.int32(), pa.string()))
    return texts.cast(pa.string()).dictionary_encode()
