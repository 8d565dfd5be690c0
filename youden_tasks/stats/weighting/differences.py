# FORWARD
from youden_tasks.stats.weights import differs_clearly as differs_clearly
from youden_tasks.stats.weights import group_means as group_means
from youden_tasks.stats.weights import standardised_difference as standardised_difference
