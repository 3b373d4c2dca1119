"""The distribution, given default, of a driver that is correlated with default.

A loan defaults when its standard normal asset driver A exceeds −x, where x = Φ⁻¹(PD). A second
standard normal driver U has correlation q with A. Given default, U has the density

    f(u) = φ(u) Φ((x + q u) / √(1 − q²)) / Φ(x),

the extended skew-normal, which approaches a truncated normal as |q| nears 1. Every integral here
substitutes u = |q| T(v) + √(1 − q²) v, mirrored if q < 0, where T(v) is the quantile at Φ(v) of A
given default. The density of v is close to normal for all x and q.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtri, ndtri_exp

from .._numerics.normal import LOG_SQRT_2PI
from .._numerics.validation import FloatArray

_LEGENDRE_NODES, _LEGENDRE_WEIGHTS = np.polynomial.legendre.leggauss(3)


class ExtendedSkewNormal:
    """U given default, for a probit PD `x` (or a column of them) and one correlation `q`.

    >>> u, weights = ExtendedSkewNormal(x=ndtri(0.01), q=0.4).build_quadrature_rule()
    >>> print(f"{u @ weights:.4f}")  # q φ(x) / Φ(x)
    1.0661
    """

    def __init__(self, *, x: ArrayLike, q: float) -> None:
        # These limits keep the formulas finite at PD = 1 and |q| = 1.
        self.x = np.clip(np.asarray(x, dtype=float), -1e3, 40.0)
        self.q = min(max(q, -1 + 1e-12), 1 - 1e-12)
        self.residual_sd = np.sqrt((1 - self.q) * (1 + self.q))
        self.log_pd = log_ndtr(self.x)
        # Near the truncated normal, the density of v has a sharper feature.
        self.min_refinement = 3 if abs(q) > 0.8 else 1

    def logpdf(self, u: FloatArray) -> FloatArray:
        """Compute the log density at `u`."""
        log_default_probability = log_ndtr((self.x + self.q * u) / self.residual_sd)
        return log_default_probability - self.log_pd - u * u / 2 - LOG_SQRT_2PI

    def build_quadrature_rule(self, refinement: int = 1) -> tuple[FloatArray, FloatArray]:
        """Return nodes and weights, along the last axis, for an expectation over U."""
        node_count = 32 * max(refinement, self.min_refinement) + 1
        u, density = self._transform_quadrature_nodes(np.linspace(-6.4, 6.4, node_count))
        return u, density / density.sum(axis=-1, keepdims=True)

    def tabulate_normal_scores(self, refinement: int = 1) -> tuple[FloatArray, FloatArray]:
        """Return ascending values of U and their normal scores Φ⁻¹(F(u)), to beyond ±8."""
        refinement = max(refinement, self.min_refinement)
        v, step = np.linspace(-10, 10, 160 * refinement + 1, retstep=True)
        nodes = v[:-1, None] + step * (_LEGENDRE_NODES + 1) / 2
        mass = self._transform_quadrature_nodes(nodes)[1] @ _LEGENDRE_WEIGHTS
        mass /= mass.sum()
        # Each tail is summed from its own end, to avoid cancellation.
        cdf = np.cumsum(mass)[:-1]
        sf = np.cumsum(mass[::-1])[::-1][1:]
        score = np.sign(sf - cdf) * ndtri(np.minimum(cdf, sf))
        interior = slice(8 * refinement, -8 * refinement)  # the ends lack the mass beyond the grid
        return self._transform_quadrature_nodes(v[1:-1])[0][interior], score[interior]

    def _transform_quadrature_nodes(self, v: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return u(v), and the density of v."""
        asset = -ndtri_exp(log_ndtr(-v if self.q >= 0 else v) + self.log_pd)
        u = self.q * asset + self.residual_sd * v
        jacobian = abs(self.q) * np.exp(self.log_pd + (asset**2 - v**2) / 2) + self.residual_sd
        return u, np.exp(self.logpdf(u)) * jacobian
