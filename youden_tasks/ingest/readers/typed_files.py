# FORWARD
from youden_tasks.ingest.readers.formats import PARQUET_MARK
