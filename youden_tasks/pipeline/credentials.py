# FORWARD
from youden_tasks.pipeline.privacy import prefect_credentials as prefect_credentials
