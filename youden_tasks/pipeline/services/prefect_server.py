# FORWARD
from youden_tasks.pipeline.server import named_server as named_server
from youden_tasks.pipeline.server import prefect_server as prefect_server
