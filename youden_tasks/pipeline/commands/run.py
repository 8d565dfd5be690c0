# FORWARD
from youden_tasks.pipeline.preflight import run_flow as run_flow
