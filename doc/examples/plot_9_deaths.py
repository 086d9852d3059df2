"""
A drug that only kills the frail
================================

**The treated had fewer admissions. Is the drug any good?** In this simulated trial the truth is
known. The drug does nothing to a patient's rate of admissions, and multiplies the hazard of death
by 2.5. The patients who are admitted most are also the first to die.
"""

# %%
# The data
# --------
# Admissions are counted every four months for two years. Look at the deaths first.

# sphinx_gallery_thumbnail_number = 2
import warnings

import matplotlib.pyplot as plt
import numpy as np

import skpanel as sp

X, y = sp.datasets.make_deaths(3000, random_state=0)
rows = ["subjects", "terminal_events", "events", "event_rate"]
print(sp.describe(X, y, by="treated").loc[rows].round(2))

# %%
# The wrong answer, and the right one
# -----------------------------------
# The gamma frailty model takes death for drop-out. It finds a benefit, and warns that it may be
# false.
with warnings.catch_warnings(record=True, action="always") as caught:
    naive = sp.GammaFrailtyRegressor().fit(X, y)
print(naive.summary(exponentiate=True)[["coef", "ci_lower", "ci_upper"]].round(2))
print(*(warning.message for warning in caught))

# %%
# :class:`~skpanel.JointFrailtyRegressor` knows that a death is a sign of frailty.
joint = sp.JointFrailtyRegressor().fit(X, y)
print(joint.summary(part="all", exponentiate=True)[["coef", "ci_lower", "ci_upper"]].round(2))
ax = sp.plot.forest({"Joint frailty": joint, "Death as drop-out": naive}, exponentiate=True)
ax.set_xlabel("Ratio of the rates of admission, with 95% interval (the truth is 1)")

# %%
# What happens in each arm
# ------------------------
# The treated really do have fewer admissions in total, because they have less time alive. Had
# nobody died, the arms would not differ.
times = np.arange(1, 7) / 3
_, axes = plt.subplots(1, 3, figsize=(11, 3.6), layout="constrained")
labels = {
    "time-alive": "Years alive",
    "total": "Admissions in total",
    "hypothetical": "Admissions if nobody died",
}
for ax, estimand in zip(axes, labels, strict=True):
    table = sp.adjusted_means(joint, X, y, times, by="treated", estimand=estimand)
    sp.plot.adjusted_means(table, show="means", ax=ax).set(xlabel="Year", ylabel=labels[estimand])
    print(estimand, table["mean"].xs(2.0, level="time").round(2).tolist())

# %%
# The answer
# ----------
# No. Of the treated 56% died, against 36% of the controls. They had 2.4 admissions each against
# 3.9, but only because they lived less long and the frailest of them died first. For a given
# patient the drug multiplies the rate of admissions by 0.96 (95% interval 0.87 to 1.06), which is
# no clear effect, and the hazard of death by 2.45. Taking death for drop-out gives 0.79, with an
# interval that misses the truth.
