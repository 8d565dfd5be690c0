# FORWARD
from youden_tasks.stats.weights import at_horizon as at_horizon
