"""Parquet."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from plom_dist.tables import limits
from plom_dist.tables.batches import column_batches
from plom_dist.tables.columns import Column
from plom_dist.tables.objects import from_columns
from plom_dist.tables.raw import RawTable, ReadOptions


def _values(column: pa.ChunkedArray) -> Any:
    if pa.types.is_floating(column.type) or (
        pa.types.is_integer(column.type) and not column.null_count
    ):
        return column.to_numpy()
    if pa.types.is_temporal(column.type):
        unit = f" {column.type.unit}" if pa.types.is_duration(column.type) else ""
        return [text and text + unit for text in column.cast(pa.string()).to_pylist()]
    if pa.types.is_dictionary(column.type):
        return column.to_pandas()  # in which a repeated text is stored once
    return column.to_pylist()


def read(file: BinaryIO, settings: ReadOptions) -> RawTable:
    metadata = pq.read_metadata(file)
    limits.check_shape((metadata.num_rows, metadata.num_columns))
    groups = [metadata.row_group(k) for k in range(metadata.num_row_groups)]
    limits.check_bytes(sum(group.total_byte_size for group in groups))
    leaves = list(metadata.schema)
    lists = [k for k, leaf in enumerate(leaves) if leaf.max_repetition_level]
    listed = sum(group.column(k).num_values for group in groups for k in lists)
    limits.check_count(listed, limits.MAX_CELLS, "cells")
    # Asking for a dictionary would lose the order of a column that is an ordered one already.
    ordered = {x.name for x in metadata.schema.to_arrow_schema() if getattr(x.type, "ordered", 0)}
    texts = [x.path for x in leaves if x.physical_type == "BYTE_ARRAY" and x.path not in ordered]
    source = pq.ParquetFile(file, metadata=metadata, read_dictionary=texts)
    # Each group has its own dictionary, and Arrow cannot read several into one nested column.
    pieces = [source.read_row_group(k, use_threads=False) for k in range(len(groups))]
    table = pa.concat_tables(pieces or [source.schema_arrow.empty_table()]).flatten()
    # pandas stores an unnamed index as a column.
    names = table.column_names
    kept = [k for k, name in enumerate(names) if not name.startswith("__index_level_")]
    columns = [_values(table.column(k)) for k in kept]
    return from_columns([names[k] for k in kept], columns, settings.decimal)


def _array(column: Column, values: np.ndarray) -> pa.Array:
    if column.texts:
        return pa.array(column.texts, pa.large_string()).take(values.astype(np.int64))
    return pa.array(values.astype(np.int64) if column.integer else values)


def write(path: Path, blocks: Iterable[np.ndarray], columns: Sequence[Column], n_rows: int) -> None:
    schema = pa.schema([(column.name, _array(column, np.empty(0)).type) for column in columns])
    repetitive = [column.name for column in columns if column.texts or column.integer]
    with (
        path.open("wb") as file,
        # Random floats do not compress, and statistics would only swell the footer.
        pq.ParquetWriter(
            file,
            schema,
            compression="none",
            use_dictionary=repetitive or False,
            write_statistics=False,
        ) as writer,
    ):
        for batch in column_batches(blocks, len(columns), n_rows):
            arrays = list(map(_array, columns, batch))
            writer.write_table(pa.Table.from_arrays(arrays, schema=schema))
