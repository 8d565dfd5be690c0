"""Call a method's own `fit`, below the conventions that `estimate` adds."""

import numpy as np

from youden_tasks.stats.catalogue import get_method
from youden_tasks.stats.core.block import Sample
from youden_tasks.stats.core.contract import Config, make_request


def fit(method, controls, cases, *, lod=-np.inf, upper_limit=np.inf, options=None, **settings):
    def censored(values):
        return np.sort(np.select([values < lod, values > upper_limit], [-np.inf, np.inf], values))

    sample = Sample(censored(controls), censored(cases), lod, upper_limit)
    config = make_request(method, options or {}, Config(**settings)).config
    return get_method(method).fit(sample, config)


def lognormal(n0, n1, shift=1.35, spread=1.0, seed=0):
    rng = np.random.default_rng(seed)
    return rng.lognormal(0, 1, n0), rng.lognormal(shift, spread, n1)
