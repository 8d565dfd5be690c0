# FORWARD
from youden_tasks.stats.weights import cluster_weights as cluster_weights
from youden_tasks.stats.weights import effective_subjects as effective_subjects
from youden_tasks.stats.weights import subject_totals as subject_totals
