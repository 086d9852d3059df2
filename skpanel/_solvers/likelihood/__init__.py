"""The likelihoods of counts at visits. The manual's page is doc/methods/intervals.rst.

One algorithm, in climb.py, maximises them all. It is given three things:

- what was observed, in events.py;
- a baseline, from baselines/;
- a factor by which subjects differ, from factors/: none, a frailty, or fixed effects.

Read poisson.py first, then factors/protocol.py, climb.py and derivatives.py. Every step is a
function that returns a frozen result. The other files turn the climb's `Fit` into standard errors
and into what forecasts need.

Subject i has one or more *runs* r: unbroken stretches of time with equal covariates and exposure.
A run is cut into *intervals* k, and *visit* j reports the events of one or more intervals. Arrays
by interval or by visit hold only those with events: the others count only through their run's mean.

======  ====================  ===============================================  ===============
symbol  name                  meaning                                          shape
======  ====================  ===============================================  ===============
w       weight                a subject's weight, on each of its runs          (n_runs,)
e       exposure              a known multiplier of the rate                   (n_runs,)
z       covariates            whitened, so that z'b is x'β but for a constant  (p, n_runs)
b       coef                  their coefficients                               (p,)
c                             the parameters of the baseline Λ                 (q,)
ρ       rate                  e exp(z'b)                                       (n_runs,)
u       assumed               the factor that the baseline's fit assumes       (n_groups,)
ΔΛ_k    interval_rise         the rise of Λ over an interval                   (n_intervals,)
ΔΛ_r    run_rise              and over a run                                   (n_runs,)
A       designs.intervals     ∂ΔΛ_k/∂c                                         (n_intervals, q)
C       designs.runs          ∂ΔΛ_r/∂c                                         (n_runs, q)
m       count                 a visit's count                                  (n_visits,)
μ       visit_mean            its mean, Σ_k ρ_k ΔΛ_k, without u                (n_visits,)
n       interval_count        m ρ_k ΔΛ_k / μ, the part of m expected in k      (n_intervals,)
N_r     run_count             Σ_k n_k; a subject's total is N                  (n_runs,)
M_r     run_mean              ρ ΔΛ_r; a subject's total is M                   (n_runs,)
f       terms                 what a group of runs with one factor adds to ℓ   (n_groups,)
τ       parameters            the factor's own, such as log θ; P is p + k      (k,)
θ       variance              the variance of a frailty; ν is 1/θ
û       posterior             the factor's best estimate, given the counts     (n_groups,)
I       information           minus the second derivatives of ℓ, in blocks
H       projection            I_cc⁻¹ I_cb, which is −dc/db                     (q, p)
======  ====================  ===============================================  ===============
"""
