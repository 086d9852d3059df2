from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from skpanel import make_panel, make_survival
from skpanel._kernels.inversions import InversionClimber
from skpanel._kernels.line_search import LineSearch
from skpanel._kernels.pair_sums import dense_pair_sums, net_matrix, partner_sums
from skpanel._kernels.smoothing import rough_pulls
from skpanel._kernels.walls import WallClimber
from skpanel._solvers.pairs import check_comparable, make_sweep
from skpanel.data._study import Study
from skpanel.data._y_response import as_response
from skpanel.data._y_subjects import as_panel
from skpanel.metrics import concordance, panel_concordance
from skpanel.rank._estimation import smoothed
from skpanel.rank._estimation.landscape import Landscape
from skpanel.rank._estimation.smoothed import SmoothedObjective
from skpanel.rank._estimation.walls import Walls

from ..literal import rank as literal
from ..studies import awkward_study


@pytest.fixture(params=[(kind, seed) for kind in ("panel", "censored") for seed in range(18)])
def case(request):
    """Covariates, a flat target, weights, the literal pair weights, and a generator."""
    kind, seed = request.param
    X, y, weight = awkward_study(seed)
    rng = np.random.default_rng(seed)
    if kind == "panel":
        return X, as_panel(y), weight, literal.panel_weights(y, weight), rng
    value, observed = y["follow_up"], ~y["terminal"]
    target = as_response(make_survival(value, observed))
    return X, target, weight, literal.response_weights(value, observed, weight), rng


def test_pair_sums(case):
    X, target, weight, Y, rng = case
    sweep = make_sweep(target, weight)
    assert_allclose(net_matrix(sweep), Y - Y.T, atol=1e-9)
    for index in (X[:, 0].copy(), rng.integers(0, 4, len(X)) / 1.0):
        right, wrong = literal.pair_sum(Y, index), literal.pair_sum(Y, -index)
        assert_allclose(dense_pair_sums(Y, index[None])[0], right)
        assert_allclose(sweep.sums(index), [right, Y.sum() - right - wrong, wrong], atol=1e-8)


def test_line_search_finds_the_best_open_interval(case):
    X, target, weight, Y, rng = case
    search = LineSearch(net_matrix(make_sweep(target, weight)))
    lines = [(X[:, 0] + X[:, 1], X[:, 2]), (X[:, 0], X[:, 0]), (0 * X[:, 0], X[:, 1])]
    lines += [(X[:, 0], 0 * X[:, 0]), ((X * rng.normal(size=3)).sum(axis=1), X[:, 1])]
    for index, slope in lines:
        # Rounding parts pairs that tie along the whole line; the oracle must see them tied.
        index, slope = index.round(12), slope.copy()
        step = search.best_step(index, slope)
        best = literal.line_maximum(Y, index, slope)
        assert_allclose(literal.pair_sum(Y, index + step * slope), best)
        assert search.best_step(index + step * slope, slope) == 0


@pytest.mark.parametrize("seed", range(6))
def test_line_search_equals_a_full_sort_when_buckets_are_many(seed):
    X, y, weight = awkward_study(seed, n=400)
    Y = literal.panel_weights(y, weight)
    index, slope = (X[:, 0] + X[:, 1]).round(12), X[:, 2].copy()
    i, j = np.nonzero(slope[:, None] > slope)
    cuts = ((index[j] - index[i]) / (slope[i] - slope[j])).round(10)
    levels = np.bincount(np.unique(cuts, return_inverse=True)[1], (Y - Y.T)[i, j]).cumsum()
    best = literal.pair_sum(Y, index + (cuts.min() - 1) * slope) + max(0, levels.max())
    step = LineSearch(Y - Y.T).best_step(index, slope)
    assert_allclose(literal.pair_sum(Y, index + step * slope), best, rtol=1e-12)


def test_breakpoints_that_differ_by_rounding_are_one():
    # Both pairs cross at t = 0.3; only rounding opens an interval in which both would gain.
    net = np.zeros((4, 4))
    net[0, 1], net[2, 3] = 5, 4
    index, slope = np.array([0, 0.3, 0.1 + 0.2 + 4, 4]), np.array([1.0, 0, 0, 1])
    step = LineSearch(net - net.T).best_step(index - [0, 1e-15, 0, 0], slope)
    assert step > 0.3 + 1e-6


CLIMBERS = {
    "matrix": lambda rows, sweep: InversionClimber(rows, net_matrix(sweep)),
    "sweep": lambda rows, sweep: InversionClimber(rows, sweep, 5),
    "walls": lambda rows, sweep: WallClimber(Walls.between(rows), net_matrix(sweep)),
}


@pytest.mark.parametrize("kind", CLIMBERS)
def test_short_step_is_exact_within_its_reach(case, kind):
    X, target, weight, Y, rng = case
    rows, unit_of = np.unique(X, axis=0, return_inverse=True)
    climber = CLIMBERS[kind](rows, make_sweep(target, weight).merged(unit_of.ravel(), len(rows)))
    for reach in (0.05, 0.5, 4):
        beta, tangent = np.linalg.qr(rng.normal(size=(3, 2)))[0].T.copy()
        index, slope = (X * beta).sum(axis=1), (X * tangent).sum(axis=1)
        gain = climber.along(beta, tangent, reach)
        best = literal.line_maximum(Y, index, slope, reach)
        assert_allclose(literal.pair_sum(Y, (X * beta).sum(axis=1)), best)
        assert_allclose(gain, best - literal.pair_sum(Y, index), atol=1e-8)


def test_pairs_with_parallel_differences_share_a_wall():
    # The lines through two points of a 3 × 3 grid have eight slopes.
    grid = np.indices((3, 3)).reshape(2, -1).T @ np.array([[0.3, 0.1], [-0.7, 1.9]])
    walls = Walls.between(grid)
    assert len(walls.normals) == 8
    differences = grid[walls.above] - grid[walls.below]
    lengths = np.linalg.norm(differences, axis=1, keepdims=True)
    assert_allclose(differences, lengths * walls.normals[walls.wall_of], atol=1e-12)
    assert len({frozenset(pair) for pair in zip(walls.above, walls.below, strict=True)}) == 36


@pytest.mark.parametrize("mesh_cost", [0, 1000])
@pytest.mark.parametrize("bandwidth", [0.5, 0.05, 2e-4])
def test_smoothed_gradient(case, bandwidth, mesh_cost, monkeypatch):
    monkeypatch.setattr(smoothed, "MESH_COST", mesh_cost)
    X, target, weight, Y, rng = case
    study = Study(X, target, weight, ("a", "b", "c")).reweighted(weight)
    Z, Y = study.whitening.Z, Y[np.ix_(weight > 0, weight > 0)]
    beta = rng.normal(size=3)
    # Bring one pair within the narrowest bandwidth.
    gap = Z[0] - Z[np.abs(Z - Z[0]).sum(axis=1).argmax()]
    beta -= gap * (beta @ gap - 1e-4) / (gap @ gap)
    step = 1e-4 * bandwidth
    expected = [
        literal.smoothed_sum(Y, Z @ (beta + step * axis), bandwidth)
        - literal.smoothed_sum(Y, Z @ (beta - step * axis), bandwidth)
        for axis in np.eye(3)
    ]
    found = SmoothedObjective(Landscape(study), bandwidth).gradient(beta)
    assert_allclose(found, np.divide(expected, 2 * step), atol=2e-6 * Y.sum() / bandwidth)


@pytest.mark.parametrize("mesh_cost", [0, 1000])
def test_smoothed_terms_and_hessian(case, mesh_cost, monkeypatch):
    monkeypatch.setattr(smoothed, "MESH_COST", mesh_cost)
    X, target, weight, Y, rng = case
    study = Study(X, target, weight, ("a", "b", "c")).reweighted(weight)
    Z, net = study.whitening.Z, (Y - Y.T)[np.ix_(weight > 0, weight > 0)]
    beta, differences = rng.normal(size=3), Z[:, None] - Z
    gaps, objective = differences @ beta, SmoothedObjective(Landscape(study), 0.5)
    first = net * norm.pdf(gaps, scale=0.5)
    second = -first * gaps / 0.25
    close = partial(assert_allclose, atol=1e-5 * Y.sum())
    close(objective.terms(beta, 1), np.einsum("ij,ijk->ik", first, differences))
    close(objective.terms(beta, 2), np.einsum("ij,ijk->ik", second, differences))
    hessian = np.einsum("ij,ijk,ijl->kl", second, differences, differences) / 2
    close(objective.hessian(beta), hessian)


@pytest.mark.parametrize("seed", range(12))
def test_scores(seed):
    X, y, weight = awkward_study(seed)
    index, value, observed = X[:, 0], y["follow_up"], ~y["terminal"]
    expected = literal.concordance(literal.panel_weights(y, weight), index)
    assert_allclose(panel_concordance(y, index, sample_weight=weight), expected)
    expected = literal.concordance(literal.response_weights(value, observed, weight), index)
    assert_allclose(
        concordance(make_survival(value, observed), index, sample_weight=weight), expected
    )
    mirrored = make_survival(-value, observed)
    assert_allclose(concordance(mirrored, -index, censoring="left", sample_weight=weight), expected)


def test_a_study_is_refused_exactly_when_no_pair_has_weight():
    refused = 0
    for seed in range(150):
        y = awkward_study(3 * seed + 1, n=2)[1]
        if literal.panel_weights(y).any():
            check_comparable(as_panel(y))
        else:
            refused += 1
            with pytest.raises(ValueError, match="No two subjects can be compared"):
                panel_concordance(y, [0, 1])
    assert 10 < refused < 140


@pytest.mark.parametrize(
    ("index", "message"), [([1, np.nan], "Subject 1"), ([1], "Give 2 numbers")]
)
def test_bad_index(index, message):
    with pytest.raises(ValueError, match=message):
        panel_concordance(make_panel([[1], [1]], [[1], [2]]), index)


def test_plain_and_rough_sums_over_partners(case):
    X, target, weight, Y, rng = case
    sweep, net = make_sweep(target, weight), Y - Y.T
    assert_allclose(partner_sums(sweep, X), net @ X, atol=1e-9 * Y.sum())
    position, lags = rng.uniform(30, 60, len(X)), np.arange(-28, 29)
    found = rough_pulls(sweep, position, np.append(norm.pdf(lags / 7), 0))
    expected = np.sum(net * norm.pdf((position[:, None] - position) / 7), axis=1)
    assert_allclose(found, expected, atol=2e-3 * np.abs(net).sum(axis=1).max())
