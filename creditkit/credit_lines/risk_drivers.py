"""The four dependent drivers of Eckert, Jakob and Fischer (2015), and the rates that they drive.

Every factor is standard normal, and a high value is bad (the paper has the opposite sign). A year
draws X and four factors Z_j = θ_j X + √(1 − θ_j²) W_j. A borrower draws ε and three more shocks
ε_j. The drivers of default, utilisation, secured recovery and unsecured recovery are

    A = Φ⁻¹(PD) + α Z_A + √(1 − α²) ε,                      default if A ≥ 0,
    B = −β Z_B − √(1 − β²) (ρ_B ε + √(1 − ρ_B²) ε_B),       and C and D likewise, with γ and δ.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas
from numpy.typing import ArrayLike
from scipy.special import ndtri

from .._numerics.alignment import align_pandas_labels
from .._numerics.beta_distribution import (
    beta_shapes,
    convert_beta_to_normal_score,
    convert_normal_score_to_beta,
)
from .._numerics.normal import inverse_mills_ratio
from .._numerics.validation import (
    FloatArray,
    validate_array,
    validate_choice,
    validate_fraction,
    validate_scalar,
)

RATES = ("utilisation", "secured_recovery", "unsecured_recovery")
LOADINGS = ("alpha", "beta", "gamma", "delta")
THETAS = ("theta_a", "theta_b", "theta_c", "theta_d")
RHOS = ("rho_b", "rho_c", "rho_d")
WEIGHTS = LOADINGS + THETAS + RHOS


@dataclass(frozen=True, kw_only=True)
class RiskDrivers:
    """The eleven weights and three Beta margins, which `DependentParameters` describes."""

    alpha: float | None = 0.24
    beta: float = -0.2
    gamma: float = 0.2
    delta: float = 0.1
    theta: float | tuple[float, ...] = 0.7
    rho_b: float = -0.2
    rho_c: float = 0.05
    rho_d: float = 0.2
    utilisation: float = 0.6
    secured_recovery: float = 0.6
    unsecured_recovery: float = 0.4
    k: float | tuple[float, ...] = 4.0

    def __post_init__(self) -> None:
        values: dict[str, ArrayLike] = {}
        if self.alpha is not None:
            values["alpha"] = validate_scalar("alpha", self.alpha, 0, 1, "[)")
        for name in LOADINGS[1:] + RHOS:
            values[name] = validate_scalar(name, getattr(self, name), -1, 1, "()")
        for name in RATES:
            values[name] = validate_scalar(name, getattr(self, name), 0, 1)
        values["theta"] = validate_array("theta", self.theta, -1, 1)
        hint = "the variance is mean × (1 − mean) / k, so the paper's v = 0.25 is k = 4"
        values["k"] = validate_array(
            "k", self.k, 1, np.inf, "()" if np.ndim(self.k) else "(]", hint
        )
        for name, variables in {"theta": ("default", *RATES), "k": RATES}.items():
            if np.shape(values[name]) not in ((), (len(variables),)):
                raise ValueError(
                    f"{name}={getattr(self, name)!r:.60} must be one number, or one for each of "
                    + ", ".join(variables)
                )
        for name, value in values.items():
            value = np.asarray(value).tolist()
            object.__setattr__(self, name, tuple(value) if isinstance(value, list) else value)

    @property
    def weights(self) -> FloatArray:
        """The eleven weights, in the order α, β, γ, δ, θ_A to θ_D, ρ_B, ρ_C, ρ_D."""
        if self.alpha is None:
            raise ValueError("alpha=None takes the loading from a portfolio; here give a number")
        loadings = [self.alpha, self.beta, self.gamma, self.delta]
        return np.array([*loadings, *np.full(4, self.theta), self.rho_b, self.rho_c, self.rho_d])

    def correlation(self) -> FloatArray:
        """Compute the correlation matrix of one borrower's drivers (the paper's equation 15).

        Returns
        -------
        ndarray
            A 4 × 4 matrix, in the order A, B, C, D.

        Examples
        --------
        >>> print(RiskDrivers().correlation()[0].round(3))
        [ 1.     0.214 -0.071 -0.205]
        """
        return np.add(*compute_covariances(self.weights))

    def mean_given_default(self, pd: ArrayLike) -> FloatArray:
        """Compute the means of the drivers B, C and D among borrowers who default.

        Parameters
        ----------
        pd : array_like
            Probability of default, in (0, 1].

        Returns
        -------
        ndarray or DataFrame
            The three means along a new last axis. A Series gives a column for each rate.

        Notes
        -----
        E[D | default] = Corr(A, D) φ(Φ⁻¹(PD)) / PD. Over all borrowers each mean is 0.

        Examples
        --------
        >>> print(RiskDrivers().mean_given_default(0.01).round(3))
        [ 0.57  -0.189 -0.546]
        """
        threshold = ndtri(validate_fraction("pd", pd, "(]"))
        means = inverse_mills_ratio(threshold)[..., None] * self.correlation()[0, 1:]
        return pandas.DataFrame(means, pd.index, RATES) if isinstance(pd, pandas.Series) else means

    @align_pandas_labels
    def rate(self, name: str, driver: ArrayLike) -> FloatArray:
        """Convert a driver to its rate: the quantile of the rate's Beta margin at Φ(`driver`).

        Parameters
        ----------
        name : {"utilisation", "secured_recovery", "unsecured_recovery"}
            The rate.
        driver : array_like
            Values of its standard normal driver.

        Returns
        -------
        ndarray or Series

        Examples
        --------
        >>> print(RiskDrivers().rate("utilisation", [-1, 0, 1]).round(3))
        [0.319 0.625 0.87 ]
        """
        driver = validate_array("driver", driver)
        if (shapes := self._get_beta_shape_parameters(name)) is None:
            return np.full(driver.shape, getattr(self, name))[()]
        return convert_normal_score_to_beta(driver, *shapes)[()]

    @align_pandas_labels
    def driver(self, name: str, rate: ArrayLike) -> FloatArray:
        """Convert an observed rate to its driver. This is the inverse of `rate`.

        Parameters
        ----------
        name : {"utilisation", "secured_recovery", "unsecured_recovery"}
            The rate.
        rate : array_like
            Its values, in [0, 1].

        Returns
        -------
        ndarray or Series
        """
        if (shapes := self._get_beta_shape_parameters(name)) is None:
            raise ValueError(
                f"{name} is fixed at {getattr(self, name):g} in this model, so it has no driver; "
                "give a finite k and a mean between 0 and 1"
            )
        return convert_beta_to_normal_score(validate_fraction(name, rate), *shapes)[()]

    def _get_beta_shape_parameters(self, name: str) -> tuple[float, float] | None:
        """Return the shape parameters of a rate's Beta margin, or None if the rate is constant."""
        mean = getattr(self, validate_choice("name", name, RATES))
        if self.k == np.inf or mean in (0, 1):
            return None
        return beta_shapes(elgd=mean, k=np.full(3, self.k)[RATES.index(name)])


def compute_driver_weights(model: RiskDrivers) -> FloatArray:
    """Return the weights of B, C and D (columns) on five independent standard normals (rows).

    The rows are Z_A, ε, the part of X that is independent of Z_A, the driver's W_j, and its ε_j.
    No weight depends on α or PD, so one matrix serves every loan.
    """
    loading = np.array([model.beta, model.gamma, model.delta])
    rho = np.array([model.rho_b, model.rho_c, model.rho_d])
    theta_a, theta = np.split(np.full(4, model.theta), [1])
    idiosyncratic = np.sqrt(1 - loading**2)
    return -np.array(
        [
            loading * theta * theta_a,
            idiosyncratic * rho,
            loading * theta * np.sqrt(1 - theta_a**2),
            loading * np.sqrt(1 - theta**2),
            idiosyncratic * np.sqrt(1 - rho**2),
        ]
    )


def compute_covariances(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the systematic and the idiosyncratic covariance matrix of (A, B, C, D).

    The last axis of `weights` has the eleven weights. They are not validated, and may be complex.
    """
    loading, theta, rho = np.split(weights, [4, 8], axis=-1)
    sign = np.array([1, -1, -1, -1])

    def build_one_factor_covariance(scale: np.ndarray, weight: np.ndarray) -> np.ndarray:
        correlation = np.where(np.eye(4), 1, weight[..., :, None] * weight[..., None, :])
        return scale[..., :, None] * correlation * scale[..., None, :]

    return (
        build_one_factor_covariance(sign * loading, theta),
        build_one_factor_covariance(sign * np.sqrt(1 - loading**2), np.insert(rho, 0, 1, axis=-1)),
    )


@align_pandas_labels
def utilisation_from_ccf(ccf: ArrayLike, *, drawn: ArrayLike) -> FloatArray:
    """Compute the share of a commitment that is in use at default: drawn + CCF × (1 − drawn).

    Parameters
    ----------
    ccf : array_like
        Credit conversion factor, at most 1. It is negative if the borrower repays before default.
    drawn : array_like
        Share of the commitment that is in use today.

    Returns
    -------
    ndarray or Series

    Examples
    --------
    >>> print(f"{utilisation_from_ccf(0.75, drawn=0.4):.2f}")
    0.85
    """
    ccf = validate_array("ccf", ccf, high=1, ends="(]")
    drawn = validate_fraction("drawn", drawn)
    utilisation = drawn + ccf * (1 - drawn)
    if (utilisation < -1e-12).any():
        ccf, drawn = (x.flat[np.argmin(utilisation)] for x in np.broadcast_arrays(ccf, drawn))
        raise ValueError(
            f"ccf={ccf:g} is below {-drawn / (1 - drawn):.4g}, which repays all of drawn={drawn:g}"
        )
    return np.clip(utilisation, 0, 1)


@align_pandas_labels
def ccf_from_utilisation(utilisation: ArrayLike, *, drawn: ArrayLike) -> FloatArray:
    """Compute the credit conversion factor: (utilisation − drawn) / (1 − drawn).

    Parameters
    ----------
    utilisation : array_like
        Share of the commitment that is in use at default.
    drawn : array_like
        Share of the commitment that is in use today, below 1.

    Returns
    -------
    ndarray or Series
        Share of today's undrawn amount that is drawn before default.

    Examples
    --------
    >>> print(f"{ccf_from_utilisation(0.85, drawn=0.4):.2f}")
    0.75
    """
    utilisation = validate_fraction("utilisation", utilisation)
    drawn = validate_fraction("drawn", drawn)
    validate_array("drawn", drawn, 0, 1, "[)", "a fully drawn line has no undrawn amount")
    return (utilisation - drawn) / (1 - drawn)
