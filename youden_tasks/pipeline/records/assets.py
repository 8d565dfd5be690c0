# FORWARD
from youden_tasks.pipeline.records.events import declare_assets as declare_assets
from youden_tasks.pipeline.records.events import describe_database as describe_database
