"""What a sensitivity and a specificity mean for a person who is tested."""

import numpy as np

from youden_tasks.stats.arrays import Floats


def predictive_values(
    sensitivity: Floats, specificity: Floats, prevalence: float
) -> tuple[Floats, Floats]:
    """(PPV, NPV) by Bayes' rule. NaN where no one tests positive, or negative."""
    true_positive, true_negative = sensitivity * prevalence, specificity * (1 - prevalence)
    with np.errstate(invalid="ignore"):
        return (
            true_positive / (true_positive + (1 - specificity) * (1 - prevalence)),
            true_negative / (true_negative + (1 - sensitivity) * prevalence),
        )


def likelihood_ratios(sensitivity: Floats, specificity: Floats) -> tuple[Floats, Floats]:
    """(LR+, LR−). Infinite or NaN at a specificity of 1, or of 0."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return sensitivity / (1 - specificity), (1 - sensitivity) / specificity
