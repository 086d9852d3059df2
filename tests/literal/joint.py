"""Zhou, Zhang, Sun and Sun (2017), with a times-by-n-by-n array of comparison sets."""

import numpy as np

from .means import Visits, cox


class Joint:
    def __init__(self, X, y, peers="at_risk", W=np.ones_like, Q=np.ones_like):
        v = Visits(y)
        self.X, self.t, self.T, self.died = X, v.grid, y["follow_up"], y["terminal"]
        self.dH, self.NdH = np.zeros((2, len(v.grid), len(y)))
        k = np.searchsorted(v.grid, v.t)
        self.dH[k, v.who], self.NdH[k, v.who] = 1, v.N
        self.followed = self.t[:, None] <= self.T
        self.W, self.Q, self.peers = W(self.t), Q(self.t), peers
        self.centred = X - X.mean(axis=0)
        self.eta, self.jumps = cox(self.centred, self.T, self.died)
        self.phi = self.sets(self.eta, self.jumps)
        self.gamma = self.solve(self.dH, self.Q)
        self.beta = self.solve(self.NdH, self.W) - self.gamma

    def sets(self, eta, jumps):
        """phi[t, i, j] = Φ_j(t, X_i)."""
        risk = np.exp((self.centred * eta).sum(axis=1))
        order = np.argsort(self.T)
        hazard = np.r_[0, np.cumsum(jumps[order])]
        at_end, at_t = (
            hazard[np.searchsorted(self.T[order], s, "right")] for s in (self.T, self.t)
        )
        phi = (at_end * risk >= (at_t[:, None] * risk)[:, :, None]) & (risk[:, None] >= risk)
        return 1.0 * (phi & self.followed[:, None] if self.peers == "at_risk" else phi)

    def pieces(self, b, dM):
        e = np.exp(self.X @ b)
        S0 = np.maximum(self.phi @ e, 1e-100)
        mean = self.phi @ (e[:, None] * self.X) / S0[..., None]
        level = (self.phi @ dM[..., None])[..., 0] / S0
        return e, S0, mean, level, self.followed * (dM - e * level)

    def equation(self, b, dM, weight):
        """The estimating function and minus its derivative."""
        X, p = self.X, len(b)
        e, S0, mean, level, residual = self.pieces(b, dM)
        squares = e[:, None] * (X[:, :, None] * X[:, None]).reshape(-1, p * p)
        second = (self.phi @ squares / S0[..., None]).reshape(*S0.shape, p, p)
        spread = second - mean[..., None] * mean[..., None, :]
        slope = np.einsum("t,ti,tiab->ab", weight, residual, spread)
        slope += np.einsum(
            "t,ti,tia,tib->ab", weight, self.followed * e * level, X - mean, X - mean
        )
        return np.einsum("t,ti,tia->a", weight, residual, X - mean), slope

    def solve(self, dM, weight):
        b = np.zeros(self.X.shape[1])
        for _ in range(50):
            value, slope = self.equation(b, dM, weight)
            step = np.linalg.solve(slope, value)
            if np.abs(step).max() < 1e-8:
                return b
            b += step / max(1, np.abs(step).max())
        raise AssertionError("no root")

    def perturbed_terminal(self, normal):
        """η* and the jumps of Λ*, with one (possibly empty) jump at each subject's end."""
        X, at_risk = self.centred, self.T[:, None] <= self.T
        e = at_risk * np.exp(X @ self.eta)
        S0 = e.sum(axis=1)
        mean = e @ X / S0[:, None]
        dM = np.diag(1.0 * self.died) - e * self.jumps[:, None]
        deviation = X - mean[:, None]
        information = np.einsum("k,ki,kia,kib->ab", self.jumps, e, deviation, deviation)
        change = np.linalg.solve(information, np.einsum("i,ki,kia->a", normal, dM, deviation))
        return self.eta + change, self.jumps + dM @ normal / S0 - self.jumps * (mean @ change)

    def omegas(self, normal, b, dM, weight):
        """The integrand that Ω₁ + Ω₂ + Ω₃ and Ω₇ + Ω₈ + Ω₉ share, and the change in the root."""
        e, S0, mean, level, residual = self.pieces(b, dM)
        star = self.sets(*self.perturbed_terminal(normal))
        size = star @ e
        level_star = np.where(size > 0, (star @ dM[..., None])[..., 0] / (size + 1e-300), level)
        second = (
            level * (self.phi @ (normal * e)) - (self.phi @ (normal * dM)[..., None])[..., 0]
        ) / S0
        total = normal * residual + self.followed * e * (second + level - level_star)
        score = np.einsum("t,ti,tia->a", weight, total, self.X - mean)
        return total, np.linalg.solve(self.equation(b, dM, weight)[1], score)

    def changes(self, normal):
        both = self.omegas(normal, self.beta + self.gamma, self.NdH, self.W)[1]
        gamma = self.omegas(normal, self.gamma, self.dH, self.Q)[1]
        return np.r_[both - gamma, gamma, self.perturbed_terminal(normal)[0] - self.eta]

    def process(self, normal=None):
        """F(t, x) of equation (8), or of the corrected equation (9)."""
        e, _, mean, level, residual = self.pieces(self.beta + self.gamma, self.NdH)
        if normal is not None:
            total, change = self.omegas(normal, self.beta + self.gamma, self.NdH, self.W)
            residual = total - self.followed * e * level * ((self.X - mean) @ change)
        below = np.all(self.X[:, None] <= self.X, axis=2)
        return np.cumsum(residual, axis=0) @ below / np.sqrt(len(self.X))
