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
import pandas as pd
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
# (p = 0.08), but the logarithm is also the natural choice: it makes seizures in the trial
# proportional to a power of those before it. With it, the check finds nothing.
model = fit("arm + log(baseline) + age")
print(f"overall p = {sp.diagnostics.lack_of_fit_test(model, X, y, random_state=0).p_value:.2f}")
sp.plot.residuals(model, X, y, against="log(baseline)")

# %%
# The effect
# ----------
# With ``exponentiate=True``, ``coef`` and its limits are ratios of mean counts.
print(sp.summary(model, exponentiate=True).round(3))
words = {"arm": "Arm", "log(baseline)": "Baseline count, log", "age": "Age, a year"}
sp.plot.forest(model, labels=words, exponentiate=True)

# %%
# In seizures
# -----------
# :func:`~skpanel.adjusted_means` gives each arm's rate, had all 59 patients been in it: here in
# seizures a week. At the times of the visits it gives curves. The ratio of these rates is nearer 1
# than the model's, and less certain. The model weighs the patients almost equally, and in a mean
# those with most seizures count for most. One of them, on progabide, had 302.
print(sp.adjusted_means(model, X, y, time=8, by="arm", per=1).T.round(2))
curves = sp.adjusted_means(model, X, y, time=[0, 2, 4, 6, 8], by="arm")
sp.plot.adjusted_means(curves).set_xlabel("Week")

# %%
# Could it do harm?
# -----------------
# A one-sided test against a margin asks whether the ratio is below 1.25.
print(sp.contrast(model, "arm", margin=1.25, alternative="less", exponentiate=True).round(3))

# %%
# Is it the same for everyone?
# ----------------------------
# :func:`~skpanel.subgroups` fits the model within each subgroup, and tests whether their ratios
# differ.
bands = X.assign(
    Age=pd.cut(X["age"], [0, 28, 100], labels=["28 or under", "over 28"]),
    Baseline=pd.cut(X["baseline"], [0, 22, 200], labels=["22 or fewer", "over 22"]),
)
sp.plot.forest(sp.subgroups(model, bands, y, "arm", by=["Age", "Baseline"]))

# %%
# What if those who left fared worse?
# -----------------------------------
# All 59 patients came to every visit, so each row of :func:`~skpanel.dropout_sensitivity` is the
# same, and no factor tips the conclusion. :doc:`/trial` shows a trial with drop-out. The ratio here
# is from a Poisson regression of the totals.
print(sp.dropout_sensitivity(model, X, y, by="arm", end=8, random_state=0).round(2))

# %%
# The next trial
# --------------
# With this one as the pilot, :func:`~skpanel.sample_size` finds the patients that a ratio of 0.75
# needs for a power of 90%, if 20% drop out.
visits = [2, 4, 6, 8]
plan = {
    "mean": curves.loc["placebo", "mean"][visits],
    "frailty_variance": model[-1].frailty_variance_,
    "visits": visits,
}
print(sp.sample_size(0.75, **plan, dropout=0.2, power=0.9))
print(f"power of 59 patients: {sp.trial_power(59, 0.75, **plan):.0%}")

# %%
# The answer
# ----------
# Patients on progabide had an estimated 23% fewer seizures than like patients on placebo: a ratio
# of 0.77, with a 95% interval of 0.55 to 1.08 (p = 0.12). The trial rules out an increase of a
# quarter, but is too small to show a benefit. No subgroup differs by more than chance. The total
# number of seizures, which one patient dominates, is much less certain.
