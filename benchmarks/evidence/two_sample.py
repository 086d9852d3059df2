"""Park, Sun and Zhao (2007)."""

from functools import partial

import skpanel as sp
from skpanel.datasets import make_two_sample
from tests.studies import reference, trial

from ..runner import by, figures

WEIGHTS = ["unit", "at_risk", "at_risk_product"]
ASYMPTOTIC = partial(sp.MeanFunctionTest, n_permutations=0)
TESTS = [ASYMPTOTIC(method="sun_fang"), *(ASYMPTOTIC(weight=weight) for weight in WEIGHTS)]
# Rejection rates of Sun and Fang's test and the three weights, by frailty variance and effect.
TABLES_1_AND_2 = {
    (0, -0.2): (0.919, 0.923, 0.908, 0.908),
    (0, -0.1): (0.395, 0.410, 0.393, 0.393),
    (0, 0.0): (0.048, 0.051, 0.053, 0.053),
    (0, 0.1): (0.431, 0.441, 0.430, 0.428),
    (0, 0.2): (0.955, 0.958, 0.948, 0.948),
    (0.25, -0.2): (0.481, 0.502, 0.494, 0.494),
    (0.25, -0.1): (0.185, 0.196, 0.182, 0.181),
    (0.25, 0.0): (0.047, 0.051, 0.049, 0.049),
    (0.25, 0.1): (0.175, 0.185, 0.187, 0.187),
    (0.25, 0.2): (0.502, 0.512, 0.510, 0.509),
}
TABLE_3 = {
    30: (0.457, 0.611, 0.714, 0.715),
    50: (0.650, 0.676, 0.812, 0.812),
    100: (0.928, 0.933, 0.983, 0.984),
    200: (0.999, 1.000, 1.000, 1.000),
}


def _rejections(seed, tests, design):
    X, y = make_two_sample(**design, random_state=seed)
    return [test.set_params(random_state=seed).fit(X, y).p_value_ <= 0.05 for test in tests]


def _beside(run, design, published):
    ours = run.replicate(_rejections, 1000, TESTS, design).mean(axis=0)
    likelihood = run.replicate(_rejections, 1000, [ASYMPTOTIC(method="likelihood")], design).mean()
    pooled = (ours + published) / 2
    error = (2 * pooled * (1 - pooled) / 1000 + 1e-12) ** 0.5
    gap = abs((ours - published) / error).max()
    return {
        "skpanel": figures(ours),
        "Paper": figures(published),
        "Largest gap, SE": figures(gap, 1),
        "Likelihood test": figures(likelihood),
    }


@by("Test", "Sun–Fang", "unit", "at risk", "product")
def two_sample_power(run):
    """Rejection rates of Sun and Fang's test and the three weights; 1,000 studies."""
    for (variance, effect), published in TABLES_1_AND_2.items():
        design = {"effect": effect, "frailty_variance": variance}
        row = {"Table": 2 if variance else 1, "Setting": f"β = {figures(effect, 1)}"}
        yield row | _beside(run, design, published)
    for n, published in TABLE_3.items():
        row = {"Table": 3, "Setting": f"n = {n}"}
        yield row | _beside(run, {"n_per_group": n, "case": "II"}, published)


def two_sample_size(run):
    """True nulls rejected at the 5% level, with 100 subjects a group."""
    for name, test, n_groups, n_studies in [
        ("three groups", sp.MeanFunctionTest(), 3, 3000),
        ("maximum of three weights", sp.MeanFunctionTest(weight=WEIGHTS), 2, 2000),
        ("19 permutations", sp.MeanFunctionTest(n_permutations=19), 2, 3000),
    ]:
        row = {"Test": name, "Studies": n_studies}
        for column, variance in [("Poisson, %", 0), ("Mixed Poisson, %", 0.25)]:
            design = {"n_groups": n_groups, "frailty_variance": variance}
            row[column] = figures(
                100 * run.replicate(_rejections, n_studies, [test], design).mean(), 1
            )
        yield row


def two_sample_gallstones(run):
    """Section 5: chenodiol minus placebo."""
    entry = reference("two_sample")
    X, y = trial(entry)
    for name, test in zip(["sun_fang", *WEIGHTS], TESTS, strict=True):
        paper = entry["published"]
        yield {
            "Test": name,
            "Statistic": figures(test.fit(X, y).statistic_),
            "p": figures(test.p_value_),
            "Paper": figures(paper[name]) if name in paper else f"p = {paper['sun_fang_p_value']}",
        }


TABLES = [two_sample_power, two_sample_size, two_sample_gallstones]
