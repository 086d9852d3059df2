"""The integral over the frailty of a joint model, and its derivatives."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skpanel._solvers.likelihood.deaths.integrals import JointLaw

from ..literal.deaths import in_closed_form, on_a_grid


def subjects(n=40):
    """Counts, means, deaths and hazards over many orders of magnitude."""
    rng = np.random.default_rng(0)
    count, died = rng.choice([0.0, 0, 0, 1, 2, 5, 40, 1000], n), 1.0 * rng.integers(2, size=n)
    return count, np.exp(rng.uniform(-5, 4, n)), died, np.exp(rng.uniform(-6, 2, n))


@pytest.mark.parametrize("power", [-2, -0.3, 0.1, 0.4, 2, 5])
@pytest.mark.parametrize("variance", [1e-4, 0.05, 0.8, 3, 20])
def test_the_integral_equals_that_on_a_fine_grid(variance, power):
    expected = on_a_grid(variance, power, *subjects(), n_nodes=20_000)
    assert_allclose(JointLaw(variance, power).given(*subjects()).value, expected, rtol=0, atol=1e-6)


@pytest.mark.parametrize("power", [0, 1])
@pytest.mark.parametrize("variance", [1e-4, 0.05, 0.8, 3, 20, 500])
def test_the_integral_has_a_closed_form_for_the_powers_0_and_1(variance, power):
    expected = in_closed_form(variance, power, *subjects())
    assert_allclose(JointLaw(variance, power).given(*subjects()).value, expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize(("variance", "power"), [(0.8, 1.3), (3, -0.4), (0.01, 2)])
def test_the_derivatives_are_those_of_the_integral(variance, power):
    count, mean, died, hazard = subjects()

    def value(step):
        law = variance * np.exp(step[3]), power + step[2]
        return on_a_grid(*law, count, mean + step[0], died, hazard * (1 + step[1]), n_nodes=6000)

    h = 2e-4
    steps = h * np.eye(4)
    gradient = [(value(a) - value(-a)) / (2 * h) for a in steps]
    hessian = [
        [(value(a + b) - value(a - b) - value(b - a) + value(-a - b)) / (4 * h * h) for b in steps]
        for a in steps
    ]
    found = JointLaw(variance, power).given(count, mean, died, hazard)
    assert_allclose(found.gradient, gradient, rtol=1e-5, atol=1e-6)
    assert_allclose(found.hessian, hessian, rtol=1e-4, atol=1e-3)


def test_an_integral_that_diverges_is_not_a_number():
    # With a death before any hazard, it is the mean of 1 / u³, which is infinite.
    assert np.isnan(JointLaw(1.0, -3.0).given(0.0, 0.0, 1.0, np.zeros(1)).value).all()
