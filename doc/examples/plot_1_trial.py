"""
A trial from table to paper
===========================

**Does progabide reduce seizures?** Leppik and colleagues randomised 59 patients with epilepsy to
progabide or placebo, and counted their seizures at four fortnightly visits. Thall and Vail (1990)
published the counts.
"""

# %%
# The first table
# ---------------
# ``X`` has a row for each patient, and ``y`` that patient's visits and counts. ``baseline`` is the
# number of seizures in the eight weeks before the trial.
import numpy as np
from sklearn.pipeline import make_pipeline

import skpanel as sp

X, y = sp.datasets.load_epilepsy()
X["arm"] = X["progabide"].map({0: "placebo", 1: "progabide"})
X = X[["arm", "baseline", "age"]]
print(sp.describe(X, y, by="arm").round(1))

# %%
# The arms are alike at entry, and their crude rates are close: 4.3 and 4.0 seizures a week. The
# dispersion would be 1 for Poisson counts. It is 63, so patients differ a great deal, and the
# intervals of the unadjusted curves are wide.
ax = sp.plot.mean_functions(y, X["arm"], random_state=0)
ax.set_xlabel("Week")

# %%
# A model, and its check
# ----------------------
# :class:`~skpanel.GammaFrailtyRegressor` is the negative binomial model: each patient has a rate of
# their own, around the one that the covariates give. :class:`~skpanel.Formula` codes the
# covariates. Should the baseline count enter as it is, or as its logarithm?


def fit(formula):
    columns = sp.Formula(formula, reference={"arm": "placebo"})
    return make_pipeline(columns, sp.GammaFrailtyRegressor()).fit(X, y)


check = sp.diagnostics.lack_of_fit_test(fit("arm + baseline + age"), X, y, random_state=0)
print(check.table.head(3).round(3))
sp.plot.lack_of_fit(check)

# %%
# The form of ``baseline`` fits worst. The evidence is modest once all the checks are allowed for
# (p = 0.06), but the logarithm is also the natural choice: it makes seizures in the trial
# proportional to a power of those before it. With it, the check finds nothing.
model = fit("arm + log(baseline) + age")
print(f"overall p = {sp.diagnostics.lack_of_fit_test(model, X, y, random_state=0).p_value:.2f}")
sp.plot.residuals(model, X, y, against="log(baseline)")

# %%
# The effect
# ----------
# With ``exponentiate=True``, ``coef`` and its limits are ratios of mean counts.
print(sp.summary(model, exponentiate=True).round(3))
sp.plot.forest(model, exponentiate=True)

# %%
# Is it the same for everyone?
# ----------------------------
# :func:`~skpanel.wald_test` tests a term, and :func:`~skpanel.contrast` gives the effect at a
# chosen baseline count.
wider = fit("arm * log(baseline) + age")
print(f"interaction: p = {sp.wald_test(wider, 'arm:log(baseline)').p_value:.2f}")
for count in (12, 40):
    weights = {"arm[progabide]": 1, "arm[progabide]:log(baseline)": np.log(count)}
    row = sp.contrast(wider, weights, exponentiate=True).iloc[0]
    print(f"baseline {count}: {row['coef']:.2f} ({row['ci_lower']:.2f} to {row['ci_upper']:.2f})")

# %%
# The answer
# ----------
# Patients on progabide had an estimated 23% fewer seizures than like patients on placebo: a ratio
# of 0.77, with a 95% interval of 0.54 to 1.09 (p = 0.13). The trial is too small to show a benefit,
# or to rule out a large one. The effect looks stronger in milder epilepsy, but that difference may
# well be chance (p = 0.20).
