# FORWARD
from youden_tasks.pipeline.serving import serve_study as serve_study
