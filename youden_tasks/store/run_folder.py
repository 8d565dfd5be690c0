# FORWARD
from youden_tasks.store.runs import RunFolder as RunFolder
