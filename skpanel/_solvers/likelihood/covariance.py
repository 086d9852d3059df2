"""The joint covariance of all of a likelihood's parameters, in a form small enough to store."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import sparse

from ..._utils.stored import RenamedFields
from ..._utils.typing import Floats, Ints
from ..design import (
    Grouping,
    Matrix,
    gram,
    group_totals,
    is_held_whole,
    solve_within,
    times_columns,
)
from .baselines.protocol import Basis
from .fit import Fit
from .influence import baseline_scores, level_scores, point_scores


@dataclass(frozen=True, eq=False)
class JointCovariance(RenamedFields):
    """The joint covariance of the coefficients, any log frailty variances and the baseline.

    It is I⁻¹ or the sandwich I⁻¹ V I⁻¹, for the information I and the variance V of the score. A
    step baseline may have thousands of parameters, so I is kept in blocks and never inverted. The
    subscript c stands for the baseline's parameters, and b for all the others.
    """

    _old_names: ClassVar = {"h": "projection", "of_c": "baseline_information", "robust": "meat"}

    # ∂Λ(t)/∂c, or one for each stratum
    basis: Basis | tuple[Basis, ...]
    # β = to_raw @ b; (p, p)
    to_raw: Floats
    # The directions in which c may move, or None for all.
    free: Floats | None
    # The inverse of the profile information, (P, P); H, (q, P); and I_cc, (q, q)
    inverse: Floats
    projection: Floats
    baseline_information: Matrix
    # V_bb, V_cb and V_cc; None if the errors come from the model.
    meat: tuple[Floats, Floats, Matrix] | None
    # Whether the meat holds a matrix R in place of V_cc, where V_cc = R'R.
    is_factored: bool = False
    # The degrees of freedom. A sandwich has one fewer than its subjects or clusters.
    df: float = np.inf

    @classmethod
    def of(cls, fit: Fit, robust: bool) -> "JointCovariance":
        meat, is_factored = _meat(fit) if robust else (None, False)
        return cls(
            basis=fit.baseline.basis(),
            to_raw=fit.problem.study.whitening.to_raw,
            free=fit.baseline.free_directions(),
            inverse=fit.inverse_information,
            projection=fit.evaluation.projection,
            baseline_information=fit.evaluation.baseline_information,
            meat=meat,
            is_factored=is_factored,
            df=max(float(fit.problem.study.units[1].sum()) - 1, 1) if robust else np.inf,
        )

    def slopes(self, start: Floats, end: Floats, stratum: Ints | None) -> sparse.csr_array:
        """The derivatives of the baseline's increments over (start, end] in its parameters."""
        if not isinstance(self.basis, tuple):
            return self.basis(end) - self.basis(start)
        blocks = [
            sparse.diags_array(np.where(stratum == k, 1.0, 0.0)) @ (basis(end) - basis(start))
            for k, basis in enumerate(self.basis)
        ]
        return sparse.hstack(blocks, format="csr")

    def variances(
        self, in_coef: Floats, in_baseline: Floats, in_frailty: Floats | float = 0.0
    ) -> Floats:
        """The variances of functions, by the delta method, from a row of derivatives for each.

        The derivatives are in β, in c, and in any frailty's parameters. For g = (g_b, g_c), the
        variance is g'x by the model and x'Vx by the sandwich, where x = I⁻¹g has the parts

            x_b = (I_bb − I_bc H)⁻¹ (g_b − H'g_c),    x_c = I_cc⁻¹ g_c − H x_b.
        """
        in_point = np.zeros((len(in_coef), len(self.inverse)))
        in_point[:, : len(self.to_raw)] = in_coef @ self.to_raw
        in_point[:, len(self.to_raw) :] = in_frailty
        x_b = (in_point - in_baseline @ self.projection) @ self.inverse
        held = solve_within(self.free, self.baseline_information, in_baseline.T)
        if held is None or not np.abs(held).max(initial=0) < 1e100:
            return np.full(len(in_coef), np.inf)
        x_c = held.T - x_b @ self.projection.T
        if self.meat is None:
            return np.sum(x_b * in_point, axis=1) + np.sum(x_c * in_baseline, axis=1)
        bb, cb, cc = self.meat
        times_cc = cc.T @ (cc @ x_c.T) if self.is_factored else cc @ x_c.T
        return np.sum((x_b @ bb + 2 * x_c @ cb) * x_b, axis=1) + np.sum(times_cc.T * x_c, axis=1)


def _meat(fit: Fit) -> tuple[tuple[Floats, Floats, Matrix], bool]:
    """The middle of the sandwich in three blocks, and whether the last is given as a root.

    It is the cross products of the scores, once those are totalled in each subject or cluster. The
    blocks are for the coefficients and any frailty variances, for the baseline with those, and for
    the baseline alone. A root R stands for R'R.
    """
    study = fit.problem.study
    unit, copies = study.units
    # A sandwich of few units is too small by about their loss of degrees of freedom.
    unit_weight = copies.sum() / max(copies.sum() - len(study.names) - 1, 1) / copies
    root = np.sqrt(unit_weight)[unit] * study.weight
    of_point = point_scores(fit)
    of_point *= root[:, None]
    of_point = study.by_unit(of_point)
    at = fit.evaluation
    of_baseline = baseline_scores(fit.problem, at)
    if isinstance(of_baseline, np.ndarray):
        if fit.level_slopes is not None and not study.is_within_subjects:
            of_baseline -= level_scores(at, fit.level_slopes, np.eye(of_baseline.shape[1])).T
        of_baseline *= root[:, None]
        of_baseline = study.by_unit(of_baseline)
        return (of_point.T @ of_point, of_baseline.T @ of_point, of_baseline.T @ of_baseline), False

    # A long baseline's scores are not adjusted for fixed effects, which would make them dense. That
    # changes nothing if each subject is a level, and otherwise widens the forecasts a little.
    of_baseline = group_totals(of_baseline, root, Grouping.by(unit, len(copies)))
    bb, cb = of_point.T @ of_point, times_columns(of_baseline.T, of_point.T)
    if not is_held_whole(of_baseline):
        return (bb, cb, of_baseline), True
    ones = np.ones(len(copies))
    return (bb, cb, gram(of_baseline, ones, Grouping(), ones)), False
