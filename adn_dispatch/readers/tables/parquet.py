"""The rows of a Parquet file, with cells as those of a workbook."""

import io
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from adn_dispatch.exceptions import InputError
from adn_dispatch.readers.tables.rows import MAX_UNPACKED_MB, Row, as_cell, check_size, filled_rows
from adn_dispatch.time_zones import converted

PARQUET_MARK = b"PAR1"


def parquet_rows(data: bytes, path: Path) -> list[Row]:
    """The column names come first, with numbers below 1, so that the first values are in row 1."""
    frame = _frame(data, path)
    levels = frame.columns.nlevels
    header = zip(*frame.columns, strict=True) if levels > 1 else [frame.columns]
    rows = [*([as_cell(name) for name in row] for row in header), *map(list, zip(*_columns(frame), strict=True))]
    return list(filled_rows(enumerate(rows, 1 - levels), str(path)))


def _frame(data: bytes, path: Path) -> pd.DataFrame:
    try:
        from pyarrow import ArrowException, parquet
    except ImportError as error:
        raise InputError(
            f"The Parquet file {path} needs the 'parquet' extra. Install it: pip install 'adn-dispatch[parquet]'."
        ) from error
    try:
        file = parquet.ParquetFile(io.BytesIO(data))
        _check_size(file.metadata, path)
        frame = file.read(use_pandas_metadata=True).to_pandas()
        # Rows that pandas merely numbered have no labels.
        is_numbered = frame.index.names == [None] and pd.api.types.is_integer_dtype(frame.index)
        labels = [name or "" for name in frame.index.names]
        return frame if is_numbered else frame.reset_index(names=labels, allow_duplicates=True)
    except InputError:
        raise
    except (ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is not a readable Parquet file ({error}). Write it again, or as CSV.") from error


def _check_size(metadata: Any, path: Path) -> None:
    groups = [metadata.row_group(group) for group in range(metadata.num_row_groups)]
    values = sum(group.column(column).num_values for group in groups for column in range(group.num_columns))
    check_size(str(path), metadata.num_rows, metadata.num_columns, values)
    if (size_mb := sum(group.total_byte_size for group in groups) / 1e6) > MAX_UNPACKED_MB:
        raise InputError(f"{path} unpacks to {size_mb:,.0f} MB, above the limit of {MAX_UNPACKED_MB} MB. Shorten it.")


def _columns(frame: pd.DataFrame) -> Iterator[np.ndarray]:
    for _, column in frame.items():
        if column.dtype == object:  # lists cannot be factorized
            column = column.map(lambda value: float(value) if isinstance(value, Decimal) else str(value), "ignore")
        codes, distinct = pd.factorize(column)
        if isinstance(distinct, pd.DatetimeIndex) and distinct.tz is not None:
            distinct = converted(distinct, distinct.tz)
        elif distinct.dtype == np.float32:  # 0.1 as it was meant, and not 0.10000000149
            distinct = distinct.to_numpy().astype(str).astype(float)
        yield np.array([*map(as_cell, distinct.tolist()), ""], dtype=object)[codes]  # a gap has the code -1
