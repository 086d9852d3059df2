"""What a trial's answers cost, beside a fit or the bootstrap of the same model."""

from functools import partial

import skpanel as sp
from tests.studies import reference, trial
from tests.trials import marker

from .measure import duration, seconds


def speed_sensitivity(run):
    """200 resamples of the skin cancer trial's gamma frailty model, up to day 1,460."""
    X, y = trial(reference("accelerated_mean"))
    running = {"n_resamples": run.size(200, 4), "random_state": 0}
    for baseline in ("step", "spline", "power"):
        model = sp.GammaFrailtyRegressor(baseline=baseline).fit(X, y)
        table = partial(sp.dropout_sensitivity, model, X, y, by="dfmo", end=1460, **running)
        bootstrap = partial(sp.Bootstrap(model, **running).fit, X, y)
        own, plain = seconds([table, bootstrap], run.size(7, 1))
        yield {
            "Baseline": baseline,
            "Sensitivity table": duration(own),
            "Bootstrap": duration(plain),
            "Ratio": f"{own / plain:.2f}",
        }


def speed_calibrated(run):
    """Calibrated means, which include a fit of their own to check the data."""
    for n in run.size((100, 300, 3000, 30_000, 300_000), (100,)):
        X, y = marker(0, n, dropout=0.1)
        X, model = X[["arm", "marker"]], sp.GammaFrailtyRegressor()
        fit, means = partial(model.fit, X, y), partial(sp.adjusted_means, model, X, y, 4, by="arm")
        plain, own = seconds([fit, means], run.size(15 if n < 10_000 else 5, 1))
        yield {
            "Subjects": f"{n:,}",
            "Calibrated means": duration(own),
            "Fit": duration(plain),
            "Ratio": f"{own / plain:.2f}",
        }


TABLES = [speed_calibrated, speed_sensitivity]
