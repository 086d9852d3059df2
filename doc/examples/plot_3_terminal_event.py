"""
Death as a terminal event
=========================

**Does a treatment reduce events, or do its patients only die before they can have them?** In this
simulated trial the truth is known. Among survivors, treatment multiplies the mean count by
exp(−0.5) = 0.61. It also doubles the hazard of death, and raises the rate of visits by 65%. The
patients who are prone to events tend to die sooner.
"""

# %%
# The data
# --------
# ``y`` says whose follow-up ended in death. For your own table, name that column with ``terminal=``
# in :func:`~skpanel.panel_from_frame`.

# sphinx_gallery_thumbnail_number = 2
import numpy as np

import skpanel as sp

X, y = sp.datasets.make_joint(
    3000, coef=-0.5, visit_coef=0.5, terminal_coef=np.log(2), dependence=(-3, 1), random_state=0
)
X.columns = ["treated"]
arm = X["treated"].map({0: "control", 1: "treated"}).rename("arm")
rows = ["subjects", "events", "terminal_events", "median_follow_up"]
print(sp.describe(arm.to_frame(), y, by="arm").loc[rows].round(1))

# %%
# The first hundred patients show how much sooner the treated die.
sp.plot.tiles(y[:100], arm.iloc[:100])

# %%
# Three effects at once
# ---------------------
# :class:`~skpanel.JointPanelRegressor` compares each patient with peers who have survived equally
# far for their arm. It estimates the effects on the count, on visits and on death.
joint = sp.MultiplierBootstrap(sp.JointPanelRegressor(), random_state=0).fit(X, y)
table = joint.summary(part="all", exponentiate=True)
print(table[["coef", "ci_lower", "ci_upper"]].round(2))

# %%
# A model that takes death for an ordinary end of follow-up compares the hardy survivors of the
# treated arm with a broader mix of controls. It credits the treatment with their good health.
naive = sp.PoissonLikelihoodRegressor().fit(X, y)
models = {"Joint model": joint, "Death as censoring": naive}
ax = sp.plot.forest(models, exponentiate=True)
ax.axvline(np.exp(-0.5), color="black", linestyle=":")
ax.set_xlabel("Ratio of mean counts, with 95% interval (dotted: the truth)")
print(naive.summary(exponentiate=True)[["coef", "ci_lower", "ci_upper"]].round(2))

# %%
# Check the model
# ---------------
# The observed residuals stay among those simulated under the joint model.
check = sp.diagnostics.lack_of_fit_test(joint, X, y, n_resamples=200, random_state=0)
print(f"p = {check.p_value:.2f}")
sp.plot.lack_of_fit(check)

# %%
# The answer
# ----------
# Both. Among survivors the treatment cuts the mean count to 0.63 of the controls' (95% interval
# 0.55 to 0.73), close to the true 0.61. Ignoring why follow-up ended gives 0.52, with an interval
# that misses the truth. The treatment also raises the hazard of death 1.9 times, so the two effects
# must be reported together.
