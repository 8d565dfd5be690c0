# FORWARD
from youden_tasks.ingest.readers.sources import DataFile, not_found, unreadable
