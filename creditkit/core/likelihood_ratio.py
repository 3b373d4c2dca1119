"""The likelihood-ratio test of Frye-Jacobs (a = 0) and of fixed LGD (a = 1)."""

from __future__ import annotations

import zlib
from typing import Literal

import numpy as np
import pandas

from .._numerics import validation
from .._numerics.memory import check_available_memory
from ..exceptions import Diagnostic
from ._likelihood.history_table import FirmCounts, validate_history
from ._likelihood.joint import build_joint_model, compute_parameter_a_upper_bound
from ._likelihood.loss_distribution import LGD_STD_DEV_BOUNDS
from ._likelihood.model_checks import diagnose_sample_size, validate_sample_size
from ._likelihood.profile import JointProfileLikelihood, LossProfileLikelihood
from .default_fit import CHI2_CRITICAL_VALUE, fit_grades
from .likelihood_ratio_result import LGDTest

_DEFAULT_LGD_STD_DEV = 0.2


def lgd_test(
    history: pandas.DataFrame,
    sigma: float | Literal["fit"] | None = None,
    likelihood: Literal["joint", "loss"] | None = None,
    *,
    shock: bool | None = None,
    autocorrelation: bool | None = None,
    firms: FirmCounts = None,
    min_resolved: float = 0.95,
    seed: int | None = 0,
    draws: int | None = None,
) -> LGDTest:
    """Estimate Alternative A's `a` from a history, and test a = 0 and a = 1.

    The default test uses the joint likelihood, estimates σ and a yearly LGD shock, and allows for
    autocorrelation. Two calls select a simpler model, which has a shock only if you ask for one:
    ``likelihood="loss"`` is the test of Frye and Jacobs (2012), and ``likelihood="joint"``
    together with a number for `sigma` is the joint likelihood with that variance alone.

    Parameters
    ----------
    history : DataFrame
        The columns year, firms, defaults and lgd, and optionally grade, seniority and resolved.
        A column default_rate can replace the counts. A row without an lgd contributes its counts.
    sigma : float or "fit", optional
        Standard deviation of one default's LGD. By default it is estimated, but with
        ``likelihood="loss"`` it is the 0.2 of Frye (2023).
    likelihood : {"joint", "loss"}, optional
        Whether to model the default counts and average LGDs (the default), or only the losses.
    shock : bool, optional
        Whether all defaults of a year share an LGD shock, whose standard deviation τ is estimated.
        The loss likelihood uses it only in the bootstrap, and is then conservative.
    autocorrelation : bool, optional
        Whether the bootstrap draws the factor and the LGD residuals as AR(1) series, with
        estimated coefficients. By default it does if there is a shock.
    firms : int or mapping, optional
        The number of firms behind each row of default rates, or that number by grade. It is
        estimated if the history has several cells over at least 8 years, and required otherwise.
    min_resolved : float, default 0.95
        The LGDs of a year are left out if the column resolved covers less than this share of its
        defaults, because workouts with low losses close first. Its defaults still count.
    seed : int or None, default 0
        Seed of the bootstrap, which runs when a p-value or the interval is first requested.
    draws : int, optional
        Number of bootstrap histories. By default it is 400 for the joint likelihood of one cell,
        and 200 otherwise; and five times as many for a p-value within two standard errors of 5%.

    Returns
    -------
    LGDTest
        The estimate `a`, its `interval`, and the p-values `p_frye_jacobs` and `p_fixed`.

    Notes
    -----
    The joint likelihood is that of a year's default count d and average LGD y. PD, ρ, ELGD, σ and
    τ are refitted at each `a`. Cells share the year's factor, so they multiply inside the integral.
    If there is a column resolved, it replaces d in σ²/d.

        L(a) = Σ ln ∫ Binomial(d; firms, cPD) Normal(y; cLGD, τ² + σ²/d) φ(z) dz

    The loss likelihood is that of each year's loss rate, whose density f is `FinitePortfolio.pdf`.
    PD and ρ are those of `fit_defaults`, and ELGD is the default-weighted average.

        L(a) = Σ ln f(loss; a)

    The test statistic is LR = 2 [L(â) − L(a)]. Its null distribution comes from a parametric
    bootstrap, or from χ² for the joint likelihood with a given σ, no shock and enough data.

    Examples
    --------
    >>> history = pandas.DataFrame({"year": range(8), "defaults": [12, 30, 8, 55, 20, 16, 41, 9]})
    >>> history = history.assign(firms=1000, lgd=[0.35, 0.42, 0.3, 0.47, 0.36, 0.31, 0.4, 0.37])
    >>> test = lgd_test(history)
    >>> print(f"{test.a:.2f}", test.p_frye_jacobs < 0.05, test.p_fixed < 0.05)
    -0.59 False True

    The joint likelihood and its p-value, written out:

    >>> from scipy.stats import binom, norm
    >>> from creditkit import FinitePortfolio, alternative_a, conditional_pd
    >>> d, y = history[["defaults"]].to_numpy(), history[["lgd"]].to_numpy()
    >>> z, cell = np.linspace(-8, 8, 1601), test.cells.iloc[0]
    >>> cpd = conditional_pd(z, pd=cell["pd"], rho=cell["rho"])
    >>> clgd, sd = alternative_a(cpd, **cell, a=test.a), np.sqrt(test.tau**2 + test.sigma**2 / d)
    >>> f = binom.pmf(d, 1000, cpd) * norm.pdf(y, clgd, sd) * norm.pdf(z)
    >>> print(f"{np.log(np.trapezoid(f, z)).sum():.3f} {test.loglik(test.a):.3f}")
    -14.149 -14.149
    >>> drawn = test.drawn_ratios(1)
    >>> print((1 + np.sum(drawn >= test.lr_fixed)) / (1 + len(drawn)) == test.p_fixed)
    True

    The loss likelihood, written out:

    >>> test = lgd_test(history, likelihood="loss")
    >>> f = FinitePortfolio(n=1000, **test.cells.iloc[0], sigma=0.2, a=0).pdf(d * y / 1000)
    >>> print(f"{np.log(f).sum():.4f} {test.loglik(0):.4f}")
    29.9247 29.9247
    """
    if likelihood is not None:
        validation.validate_choice("likelihood", likelihood, ("loss", "joint"))
    known_sigma = _resolve_lgd_std_dev(sigma, likelihood)
    is_simple_model = likelihood == "loss" or (likelihood == "joint" and known_sigma is not None)
    shock = _resolve_boolean_option("shock", shock, not is_simple_model)
    autocorrelation = _resolve_boolean_option("autocorrelation", autocorrelation, shock)
    min_resolved = validation.validate_scalar("min_resolved", min_resolved, 0, 1)
    if draws is not None:
        draws = validation.validate_integer("draws", draws, 20)

    table = validate_history(history, firms, min_resolved)
    histories = table.arrays
    validate_sample_size(histories, shock, fits_sigma=known_sigma is None)
    if np.average(histories.lgd, weights=histories.lgd_count) > 1.5:
        raise ValueError("the history's lgd averages more than 1.5; for 45% write 0.45")
    if not histories.lgd.any():
        raise ValueError("every lgd is 0, so a has no effect; write an unknown lgd as NaN")
    cell_count = len(table.cells)
    required_bytes = 100 * histories.lgd.size * (100 + cell_count)
    check_available_memory(f"a history of {cell_count:,} cells", required_bytes)

    # The first stage: PD and ρ from the counts, and ELGD from the average LGDs.
    grade_fits, grade_notes = fit_grades(table)
    cell_fits = grade_fits.iloc[histories.grade_index].reset_index(drop=True)
    average_lgd = histories.average_lgd[0]
    cells = table.cells.join(cell_fits[["pd", "rho"]]).assign(elgd=np.clip(average_lgd, 0, 1))
    upper_a = float(
        compute_parameter_a_upper_bound(cells["pd"].to_numpy(), cells["elgd"].fillna(1).to_numpy())
    )
    model = build_joint_model(histories, sigma=known_sigma, shock=shock, upper_a=upper_a)
    joint = JointProfileLikelihood(model, cells)
    loglik = LossProfileLikelihood(joint.model, cells) if likelihood == "loss" else joint

    sample_notes = list(diagnose_sample_size(histories))
    notes = [*sample_notes, *grade_notes]
    if np.any(np.abs(average_lgd - 0.5) > 0.5):
        message = "A cell's average LGD is outside [0, 1], but the model's ELGD cannot be."
        notes.append(Diagnostic(message, "elgd_out_of_range"))
    # Wilks' theorem needs a factor that the counts show clearly. An estimated variance inflates LR.
    uses_chi2 = (
        likelihood == "joint"
        and known_sigma is not None
        and not (shock or autocorrelation or sample_notes)
        and cell_fits["independence_ratio"][cells["elgd"].notna()].max() > 2 * CHI2_CRITICAL_VALUE
    )
    # The data enter the seed, or all tests with one seed would share their Monte Carlo error.
    checksum = zlib.crc32(np.sort(histories.defaults, axis=None).astype("<f4").tobytes())
    return LGDTest(
        a=loglik.get_max_likelihood_estimate(),
        loglik=loglik,
        likelihood=likelihood or "joint",
        shock=shock,
        autocorrelation=autocorrelation,
        method="chi2" if uses_chi2 else "bootstrap",
        draws=draws or (400 if loglik is joint and cell_count == 1 else 200),
        _refines_draws=draws is None,
        _joint=joint,
        _fit_notes=tuple(notes),
        _seed=(int(validation.create_random_generator(seed).integers(2**63)), checksum),
    )


def _resolve_lgd_std_dev(sigma: float | str | None, likelihood: str | None) -> float | None:
    """Return the known σ, or None if it is to be estimated."""
    if sigma is None:
        return _DEFAULT_LGD_STD_DEV if likelihood == "loss" else None
    if not isinstance(sigma, str):
        return validation.validate_scalar("sigma", sigma, *LGD_STD_DEV_BOUNDS)
    if sigma != "fit":
        raise ValueError(f"sigma={sigma!r} is neither a number nor 'fit'")
    return None


def _resolve_boolean_option(name: str, value: bool | None, default: bool) -> bool:
    """Return a validated boolean option, or `default` if it is None."""
    if not isinstance(value, bool | np.bool_ | None):
        raise ValueError(f"{name}={value!r} is not True or False; its size is estimated")
    return default if value is None else bool(value)
