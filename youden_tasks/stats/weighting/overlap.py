# FORWARD
from youden_tasks.stats.weights import Column as Column
from youden_tasks.stats.weights import categories as categories
from youden_tasks.stats.weights import category_codes as category_codes
from youden_tasks.stats.weights import overlap as overlap
from youden_tasks.stats.weights import overlap_weights as overlap_weights
