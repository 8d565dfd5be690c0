"""Reading the latest version of a Delta table, through its log."""

from importlib.util import find_spec

import polars as pl

from youden_tasks.errors import InputError
from youden_tasks.ingest.readers.options import ReadOptions, check_limit
from youden_tasks.ingest.readers.source_table import SourceTable, typed_table
from youden_tasks.ingest.readers.sources import EXPORT_ADVICE, unreadable
from youden_tasks.locations import BucketPath, Location
from youden_tasks.locations.bucket import as_os_error, brief_reason, delta_options, is_from_server


def read_delta(folder: Location, options: ReadOptions) -> SourceTable:
    if not find_spec("deltalake"):
        raise InputError(
            f"{folder} is a Delta table, which needs the delta extra: "
            "pip install '.[delta]' in the checkout."
        )
    from deltalake import DeltaTable, QueryBuilder

    source = f"the Delta table {folder.name or folder}"
    storage = delta_options(folder.bucket) if isinstance(folder, BucketPath) else None
    try:
        table = DeltaTable(str(folder), storage_options=storage)
        most_rows = options.max_values // len(table.schema().fields) + 1
        # polars' own reader knows neither column mapping nor v2 checkpoints.
        engine = QueryBuilder().register("delta", table)
        # With one partition the rows come in the same order each time.
        engine.execute("SET datafusion.execution.target_partitions = 1").read_all()
        frame = pl.DataFrame(engine.execute(f"SELECT * FROM delta LIMIT {most_rows}").read_all())
    except MemoryError:
        raise
    # deltalake raises a bare Exception for faults that arise while the rows are read.
    except Exception as error:
        if is_from_server(error):
            raise unreadable(folder, as_os_error(error, str(folder))) from None
        raise InputError(
            f"Cannot read {source}: {brief_reason(error)}. With the program that wrote it, "
            f"{EXPORT_ADVICE}."
        ) from None
    check_limit(frame.height * frame.width, options.max_values, "max_values", source)
    return typed_table(source, frame, private=options.is_matrix)
