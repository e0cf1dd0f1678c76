"""How tables are laid down as Parquet. Every option here is standard, and chosen by measurement."""

from typing import Any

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
