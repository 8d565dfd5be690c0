# FORWARD
from youden_tasks.stats.models.empirical.resamples import MOST_VALUES as MOST_VALUES
from youden_tasks.stats.models.empirical.weighted import (
    MOST_WEIGHTED_VALUES as MOST_WEIGHTED_VALUES,
)
