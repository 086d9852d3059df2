"""
Informative visits and the rank model
=====================================

**Does thiotepa prevent bladder tumours, when the visits depend on the tumours?** The Veterans
Administration trial (Byar, 1980) randomised patients to placebo, pyridoxine or thiotepa. This copy
of its data records only the visits that found a recurrence, and each patient's last.
"""

# %%
# Look at the visits
# ------------------
# Every tile but a patient's last has a tumour, so those with more tumours have more visits. The
# visits are *informative*.
import skpanel as sp

X, y = sp.datasets.load_bladder()
arm = (X["thiotepa"] + 2 * X["pyridoxine"]).map({0: "placebo", 1: "thiotepa", 2: "pyridoxine"})
X = X[["log_number", "thiotepa", "pyridoxine"]]
ax = sp.plot.tiles(y, arm.rename("arm"))
ax.set_xlabel("Month")

# %%
# Two models of the ratio
# -----------------------
# The Poisson likelihood assumes that visits and follow-up say nothing about a patient's rate of
# tumours, beyond the covariates. Its robust errors allow for counts that are not Poisson, but not
# for a failure of that assumption.
poisson = sp.PoissonLikelihoodRegressor().fit(X, y)
print(poisson.summary(exponentiate=True).round(3))

# %%
# :class:`~skpanel.ConditionalLikelihoodRegressor` gives each patient a *frailty*, an unseen factor
# of their rate, and lets the visits and the follow-up depend on it. Its errors come from the
# bootstrap, which warns that two of the intervals may be too narrow. Thiotepa's is not one of them.
robust = sp.Bootstrap(sp.ConditionalLikelihoodRegressor(), random_state=0).fit(X, y)
sp.plot.forest({"Poisson likelihood": poisson, "Informative visits": robust}, exponentiate=True)

# %%
# Both favour thiotepa, but the ratio moves from 0.47 to 0.57, and its interval now includes 1.

# %%
# Without proportional means
# --------------------------
# :class:`~skpanel.WeightedRankRegressor` assumes only that the mean count rises with an index, a
# weighted sum of the covariates. It estimates the *direction* of the weights, which has no scale
# and gives no ratio. No covariate here is continuous, so, as the warning says, the tests can be
# read but the sizes of the weights cannot.
rank = sp.WeightedRankRegressor().fit(X, y)
print(rank.summary().round(3))

# %%
# The answer
# ----------
# Probably, but by less than the usual model says, and with less certainty. The Poisson likelihood
# reports a ratio of 0.47 (p = 0.03) on an assumption that these data break. Allowing for
# informative visits gives 0.57, with a 95% interval of 0.27 to 1.20: that is the ratio
# to report. The rank test, which asks only whether patients on thiotepa tend to have fewer tumours,
# supports a benefit (p = 0.01). No model finds an effect of pyridoxine.
#
# The last two models let visits depend on a patient's lasting traits. Visits that are recorded
# because of the tumours themselves go further than that, so a record of every visit would be
# better than any correction.
