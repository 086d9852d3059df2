"""
A fleet's forecast
==================

**How many failures will next year bring, and on which machines?** These 200 simulated machines are
inspected at irregular times. Half were bought second-hand, so their early failures are unknown, and
their load and hours of use change from one inspection to the next.
"""

# %%
# The records
# -----------
# Time is a machine's age in years. Each record is the stretch between two inspections, and its
# exposure is the share of that time in use. The figure shows the first forty machines.

# sphinx_gallery_thumbnail_number = 3
import skpanel as sp

X, y = sp.datasets.make_fleet(200, random_state=0)
ax = sp.plot.tiles(y[y["subject"] < 40])
ax.set(xlabel="Age in years", ylabel="Machines")

# %%
# A model that reaches past the data
# ----------------------------------
# A forecast needs a baseline with a formula. The power law is the Crow–AMSAA model, in which a
# shape above 1 means wear. The *frailty* is each machine's own unseen proneness to failure.
models = {
    "constant rate": sp.GammaFrailtyRegressor(baseline="constant"),
    "power law, no frailty": sp.PoissonLikelihoodRegressor(baseline="power"),
    "power law": sp.GammaFrailtyRegressor(baseline="power"),
}
for name, candidate in models.items():
    print(f"{name:22} AIC {candidate.fit(X, y).aic_:.0f}")

# %%
# The power law with a frailty has the lowest AIC by far.
model = models["power law"]
print(f"shape {model.shape_:.2f}, frailty variance {model.frailty_variance_:.2f}")
print(model.summary(exponentiate=True)[["coef", "ci_lower", "ci_upper"]].round(2))

# %%
# Would it have worked last time?
# -------------------------------
# Hide each machine's last inspection, fit again, and forecast what that inspection found.
last = ~X.index.duplicated(keep="last")
earlier = sp.GammaFrailtyRegressor(baseline="power").fit(X[~last], y[~last])
horizon = y["time"][last] - y["since"][last]
print(sp.forecast_total(earlier, X[~last], y[~last], horizon).round().to_dict())
print(f"found: {y['count'][last].sum():.0f}")

# %%
# Next year
# ---------
# Each machine is taken to keep its last load and use, for a year after its last inspection.
ax = sp.plot.forecast(model, X, y, horizon=1)
ax.set(xlabel="Years from each machine's last inspection", ylabel="Failures in the fleet")

# %%
# A machine's own history sharpens its forecast. These five are at most risk.
risk = sp.forecast(model, X, y, horizon=1).rename_axis("machine").nlargest(5, "mean")
print(risk.round(2))

worst = y["subject"] == risk.index[0]
ax = sp.plot.forecast(model, X[worst], y[worst], horizon=1)
ax.set(xlabel="Age in years", ylabel=f"Failures of machine {risk.index[0]}")

# %%
# The answer
# ----------
# Expect about 507 failures, with a 90% interval of 457 to 558. Machine 153 is at most risk, with 14
# (7 to 22). The same method forecast 266 failures (234 to 300) for the last round of inspections,
# which found 282. The machines wear out, with a shape of 1.48, and upgraded ones fail about a third
# less often.
