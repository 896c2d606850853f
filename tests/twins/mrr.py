"""THGS and PEGS by the textbook: explicit V, its inverse, and equations 3 to 7 iterated to their fixed point."""

import numpy as np
from scipy.linalg import block_diag


class DenseTrial:
    """One entry of each array per observation. `designs[k]` has a row for each observation of response k."""

    def __init__(self, scores, line, row, response, weight, y, designs):
        order = np.argsort(response, kind="stable")
        self.scores, self.line, self.response = scores, line[order], response[order]
        self.root = np.sqrt(weight[order])
        self.y, self.same_row = y[order] * self.root, row[order][:, None] == row[order]
        self.X = block_diag(*designs) * self.root[:, None]
        self.Z = scores[self.line] * self.root[:, None]
        self.M = np.eye(len(y)) - self.X @ np.linalg.pinv(self.X, rcond=1e-12)
        self.member = np.eye(len(designs))[self.response]

    def solve(self, S, R, y=None):
        """Marker effects, residuals and X b, for Var(marker effects) = S."""
        y, pairs = self.y if y is None else y, np.ix_(self.response, self.response)
        inverse = np.linalg.inv(S[pairs] * (self.Z @ self.Z.T) + R[pairs] * self.same_row)
        fixed = self.X @ np.linalg.pinv(self.X.T @ inverse @ self.X, rcond=1e-12) @ self.X.T @ inverse @ y
        weighted = inverse @ (y - fixed)
        return (
            self.Z.T @ (self.member * weighted[:, None]) @ S,
            (R[pairs] * self.same_row) @ weighted,
            fixed / self.root,
        )

    def estimate(self, method, correlated, pattern=lambda S: S):
        member, leverage = self.member, np.diag(self.M)
        unit = np.sqrt((self.M @ self.y) ** 2 @ member / (leverage @ member))
        adjusted = self.M @ self.y / unit[self.response]
        products, squares = self.Z.T @ (member * adjusted[:, None]), ((self.M @ self.Z) ** 2).T @ member
        shared = member.T @ (self.same_row * (leverage[:, None] + leverage)) @ member
        S, R = np.eye(len(unit)) / 2 / self.scores.var(axis=0).sum(), np.eye(len(unit)) / 2
        for _ in range(3000):
            effects, residuals, _ = self.solve(S, R, adjusted)
            D = squares / np.diag(R) + np.diag(np.linalg.inv(S)) if method == "thgs" else 1.0
            quadratics, traces = (products / D).T @ effects, (squares / D).sum(axis=0)
            new = pattern((quadratics + quadratics.T) / (traces[:, None] + traces))
            cross = member.T @ (self.same_row * np.outer(adjusted, residuals)) @ member
            R = (cross + cross.T) / np.where(shared > 0, shared, np.inf)
            R = R if correlated else np.diag(np.diag(R))
            S, change = new, abs(new - S).max() / abs(S).max()
            if change < 1e-10:
                return S * np.outer(unit, unit), R * np.outer(unit, unit)
        raise AssertionError("the twin did not converge")


def kernel_scores(name, scores):
    """F with F F' the centred and scaled kernel, pair by pair from its definition."""
    count = len(scores)
    if name == "gaussian":
        distances = ((scores[:, None] - scores) ** 2).sum(axis=2)
        kernel = np.exp(-distances / np.median(distances[np.triu_indices(count, 1)]))
    elif name == "arccosine":
        norms = np.outer(*[np.linalg.norm(scores, axis=1)] * 2)
        angle = np.arccos(np.clip(scores @ scores.T / norms, -1, 1))
        kernel = norms * (np.sin(angle) + (np.pi - angle) * np.cos(angle)) / np.pi
    else:
        kernel = scores @ scores.T
    centring = np.eye(count) - 1 / count
    kernel = centring @ kernel @ centring
    left, values, _ = np.linalg.svd(kernel / np.diag(kernel).mean())
    return (left * np.sqrt(values))[:, values > 1e-9]
