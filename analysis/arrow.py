"""A table in Arrow's form, which both Parquet and pandas take."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from orbswarm.analysis.tables import Batch, Table

_TYPES = {float: pa.float64(), int: pa.int64(), str: pa.string()}
_GROUP_ROWS = 100_000


def arrow_reader(table: Table) -> pa.RecordBatchReader:
    """A missing number is null. A table with no rows still has its columns' types."""
    schema = pa.schema({name: _TYPES[kind] for name, kind in table.columns.items()})
    batches = (
        pa.record_batch(
            [
                pa.array(np.concatenate(pieces), kind, from_pandas=True)
                for kind, *pieces in zip(schema.types, *group, strict=True)
            ],
            schema=schema,
        )
        for group in _groups(table.batches())
    )
    return pa.RecordBatchReader.from_batches(schema, batches)


def _groups(batches: Iterator[Batch]) -> Iterator[list[Batch]]:
    """A batch may be one step's few rows, far too few for a row group of Parquet."""
    group, rows = [], 0
    for batch in batches:
        group.append(batch)
        rows += len(batch[0])
        if rows >= _GROUP_ROWS:
            yield group
            group, rows = [], 0
    if rows:
        yield group
