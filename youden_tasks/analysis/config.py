"""A study's settings, as the methods take them."""

from collections.abc import Sequence

from youden_tasks.settings import Study
from youden_tasks.settings.methods import MethodSettings
from youden_tasks.stats.core.contract import Config, Request, cost_weight_of, make_request
from youden_tasks.stats.cutoffs import Targets


def config_of(study: MethodSettings) -> Config:
    return Config(
        confidence_level=study.confidence_level,
        n_resamples=study.n_resamples,
        seed=study.seed,
        pool_size=study.pool_size,
        cost_weight=cost_weight_of(study.prevalence, study.cost_ratio),
    )


def request_of(study: MethodSettings, method: str) -> Request:
    options = study.options.get(method, {})
    return make_request(method, options, config_of(study), everything="all" in study.methods)


def targets_of(study: MethodSettings) -> Targets | None:
    targets = Targets(study.min_sensitivity, study.min_specificity)
    return targets if any(targets) else None


def adjustment_config(study: Study) -> Config:
    """Return the settings of the covariates' regressions, which are those of `zero_spike`."""
    return request_of(study, "zero_spike").config


def directions_of(study: Study, markers: Sequence[str]) -> tuple[str, ...]:
    declared = {name: given.direction for name, given in study.marker.items() if given.direction}
    return tuple(declared.get(marker, study.direction) for marker in markers)
