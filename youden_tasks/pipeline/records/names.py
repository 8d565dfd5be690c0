# FORWARD
from youden_tasks.pipeline.records.events import study_key as study_key
