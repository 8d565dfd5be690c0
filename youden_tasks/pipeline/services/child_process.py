# FORWARD
from youden_tasks.pipeline.child_process import ChildService as ChildService
