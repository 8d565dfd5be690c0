# FORWARD
from youden_tasks.stats.measures.ks import q_values as q_values
