# FORWARD
from youden_tasks.locations.bucket import REQUESTS_AT_ONCE, RETRIES
