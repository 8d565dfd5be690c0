# FORWARD
from youden_tasks.pipeline.privacy import study_flow as study_flow
