"""The distribution of LGD in one year, under correlated recovery."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaln, ndtr, ndtri, xlog1py, xlogy

from .._numerics.alignment import align_pandas_labels
from .._numerics.beta_distribution import convert_beta_to_normal_score, convert_normal_score_to_beta
from .._numerics.interpolation import ClampedSpline
from .._numerics.validation import FloatArray, validate_array, validate_fraction
from ._given_default import ExtendedSkewNormal


class YearlyLGD:
    """One defaulted loan's LGD in a given year, from `CorrelatedRecovery.lgd_distribution`.

    LGD increases with the collateral driver W.

    Parameters
    ----------
    marginal : ExtendedSkewNormal
        Distribution of W over the defaults of all years.
    conditional : ExtendedSkewNormal
        Distribution of (W − `location`) / `scale` over the defaults of this year.
    location, scale : float
        Mean and standard deviation of W over all of this year's borrowers.
    shapes : (float, float)
        Shape parameters of the Beta distribution of LGD over all years.
    """

    def __init__(
        self,
        marginal: ExtendedSkewNormal,
        conditional: ExtendedSkewNormal,
        location: float,
        scale: float,
        shapes: tuple[float, float],
    ) -> None:
        self._marginal = marginal
        self._conditional = conditional
        self._location = location
        self._scale = scale
        self._shapes = shapes
        self._marginal_w, self._marginal_score = marginal.tabulate_normal_scores(2)
        u, self._conditional_score = conditional.tabulate_normal_scores(2)
        self._conditional_w = location + scale * u

    def __repr__(self) -> str:
        low, median, high = self.ppf([0.05, 0.5, 0.95])
        return f"<LGD in one year: median {median:.1%}, 90% between {low:.1%} and {high:.1%}>"

    @align_pandas_labels
    def pdf(self, lgd: ArrayLike) -> FloatArray:
        """Compute the density: the Beta density times this year's likelihood ratio of W.

        Parameters
        ----------
        lgd : array_like
            Values of LGD.

        Returns
        -------
        ndarray or Series
        """
        lgd = validate_array("lgd", lgd)
        clipped = np.clip(lgd, 0, 1)
        a, b = self._shapes
        log_beta = xlogy(a - 1, clipped) + xlog1py(b - 1, -clipped) - betaln(a, b)
        w = self._invert_lgd_function(clipped)
        log_conditional = self._conditional.logpdf((w - self._location) / self._scale)
        with np.errstate(over="ignore"):
            density = np.exp(log_beta + log_conditional - self._marginal.logpdf(w)) / self._scale
        return np.where(lgd == clipped, density, 0.0)[()]

    @align_pandas_labels
    def cdf(self, lgd: ArrayLike) -> FloatArray:
        """Compute the probability that LGD is at most `lgd`.

        Parameters
        ----------
        lgd : array_like
            Values of LGD.

        Returns
        -------
        ndarray or Series
        """
        lgd = np.clip(validate_array("lgd", lgd), 0, 1)
        score = ClampedSpline(self._conditional_w, self._conditional_score)(
            self._invert_lgd_function(lgd)
        )
        return np.where((lgd == 0) | (lgd == 1), lgd, ndtr(score))[()]

    @align_pandas_labels
    def ppf(self, q: ArrayLike) -> FloatArray:
        """Compute the quantiles of LGD.

        Parameters
        ----------
        q : array_like
            Probabilities, in [0, 1].

        Returns
        -------
        ndarray or Series
        """
        q = validate_fraction("q", q)
        w = ClampedSpline(self._conditional_score, self._conditional_w)(ndtri(q))
        score = ClampedSpline(self._marginal_w, self._marginal_score)(w)
        return np.where((q == 0) | (q == 1), q, convert_normal_score_to_beta(score, *self._shapes))[
            ()
        ]

    def _invert_lgd_function(self, lgd: FloatArray) -> FloatArray:
        """Return the W that gives `lgd`."""
        score = convert_beta_to_normal_score(lgd, *self._shapes)
        return ClampedSpline(self._marginal_score, self._marginal_w)(score)
