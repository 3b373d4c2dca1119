"""The answer key of the exercises on PD-LGD correlation."""

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import beta, norm

from creditkit._numerics.beta_distribution import beta_shapes
from creditkit._numerics.validation import FloatArray
from creditkit.core import conditional_pd
from creditkit.course.mistakes import RECOVERY, RHO_FOR_ROOT, SIGN_OF_Z, changed, swapped
from creditkit.course.problems import Function, Mistake, Problem, Value
from creditkit.recovery import CorrelatedRecovery, recovery_discount, risk_neutral_pd

SHIPPING_LOAN = {"rho": 0.16, "r2": 0.36, "tie": 0.75}
BOND = {"pd": 0.03, "rho": 0.2, "r": 0.35, "r2": 0.4, "sharpe": 0.45, "volatility": 0.4}
CLGD_INPUTS = {"z": 3.0, "pd": 0.04, "elgd": 0.35, "rho": 0.18, "r": 0.45, "r2": 0.3, "tie": 1.0}
DRIVER_CASES = [
    {"z": 2.0, "pd": 0.03, "rho": 0.15, "r2": 0.3, "shock": 0.4},
    {"z": np.array([-1.0, 0.5, 3.0]), "pd": 0.08, "rho": 0.22, "r2": 0.1, "shock": -0.25},
]
CLGD_CASES = [
    {"z": 3.0, "pd": 0.02, "elgd": 0.4, "rho": 0.2, "r": 0.45, "r2": 0.36, "tie": 0.6},
    {"z": -0.5, "pd": 0.06, "elgd": 0.6, "rho": 0.12, "r": 0.3, "r2": 0.5, "tie": 0.8},
]
R2_FOR_ROOT = "R² seems to stand where R belongs. The factor's weight is the root of R²."
FACTORS_MERGED = (
    "The two factors are treated as one. Their correlation belongs in the systematic part."
)
RANKED_AMONG_ALL_FIRMS = (
    "W is ranked among all firms, by Φ(W). Rank it among the firms that default."
)


def _build_model(r: float, r2: float, factor_correlation: float) -> CorrelatedRecovery:
    return CorrelatedRecovery(
        rho_asset_recovery=r, r2_recovery=r2, factor_correlation=factor_correlation
    )


def _inverse_mills_ratio(x: FloatArray) -> FloatArray:
    return norm.pdf(x) / ndtr(x)


def _compute_mean_driver(
    z: FloatArray, pd: float, rho: float, r2: float, shock: float
) -> FloatArray:
    """Compute the mean LGD driver W among the firms that default, given `z`."""
    x = ndtri(conditional_pd(z, pd=pd, rho=rho))
    return np.sqrt(r2) * z + np.sqrt(1 - r2) * shock * _inverse_mills_ratio(x)


def _compute_qpd_and_discount(
    pd: float, rho: float, r: float, r2: float, sharpe: float, volatility: float
) -> list[FloatArray]:
    """Compute the risk-neutral PD and the recovery discount α."""
    alpha = recovery_discount(
        rho=rho, rho_asset_recovery=r, r2_recovery=r2, volatility=volatility, sharpe=sharpe
    )
    return [risk_neutral_pd(pd=pd, rho=rho, sharpe=sharpe), alpha]


def _compute_overpayment(recovery: float, face: float, **bond: float) -> FloatArray:
    """Compute the pricing error from omitting the recovery discount α."""
    qpd, alpha = _compute_qpd_and_discount(**bond)
    return face * qpd * recovery * (1 - alpha)


def _compute_clgd(
    z: float, pd: float, elgd: float, rho: float, r: float, r2: float, tie: float
) -> float:
    return float(_build_model(r, r2, tie).conditional_lgd(z, pd=pd, elgd=elgd, rho=rho))


def _compute_mistaken_clgd(inputs: dict[str, float], wrong_step: str) -> float:
    """Compute cLGD on a grid with one wrong step: "rank", "selection", "spread" or "shock"."""
    z, pd, elgd, rho, r, r2, factor_correlation = (inputs[name] for name in CLGD_INPUTS)
    w = np.linspace(-7, 9, 3201)
    loading = np.sqrt(r2) * factor_correlation
    marginal_density = norm.pdf(w) * ndtr((ndtri(pd) + r * w) / np.sqrt(1 - r**2))
    if wrong_step == "rank":
        rank = ndtr(w)
    else:
        rank = (marginal_density.cumsum() - marginal_density / 2) / marginal_density.sum()
    driver_sd = np.sqrt(1 - (r2 if wrong_step == "spread" else loading**2))
    q = (r - np.sqrt(rho) * loading) / np.sqrt(1 - rho)
    q /= np.sqrt(1 - r2) if wrong_step == "shock" else driver_sd
    u = (w - loading * z) / driver_sd
    x = ndtri(conditional_pd(z, pd=pd, rho=rho))
    density = norm.pdf(u)
    if wrong_step != "selection":
        density = density * ndtr((x + q * u) / np.sqrt(1 - q**2))
    lgd = beta(*beta_shapes(elgd=elgd, k=4)).ppf(rank.clip(0, 1))
    return float(np.average(lgd, weights=density))


CLGD_MISTAKES = [
    Mistake(RANKED_AMONG_ALL_FIRMS, lambda inputs: _compute_mistaken_clgd(inputs, "rank")),
    Mistake(
        "This averages over all the year's firms. Keep only those that default in that year.",
        lambda inputs: _compute_mistaken_clgd(inputs, "selection"),
    ),
    changed(SIGN_OF_Z, z=lambda z: -z),
    changed(R2_FOR_ROOT, r2=lambda r2: r2**2),
    RECOVERY,
]

PROBLEMS = {
    "11.1a": Value(
        lambda r, rho, r2, tie: _build_model(r, r2, tie).shock_correlation(rho=rho),
        given=SHIPPING_LOAN | {"r": 0.4},
        mistakes=[
            changed(FACTORS_MERGED, tie=lambda _: 1),
            Mistake(
                f"{RHO_FOR_ROOT} The same goes for R² and R.",
                lambda r, rho, r2, tie: (r - rho * r2 * tie) / np.sqrt((1 - rho) * (1 - r2)),
            ),
            Mistake(
                "This is the firm's part of r. Divide by the weights of the two own shocks.",
                lambda r, rho, r2, tie: r - np.sqrt(rho * r2) * tie,
            ),
        ],
        hints=[
            "r is the part that runs through the economy plus the part that runs through the firm.",
            "The first is √ρ R Corr(Z, Z_R). The second is √(1 − ρ) √(1 − R²) ρ_ε.",
        ],
    ),
    "11.1b": Value(
        lambda rho, r2, tie: _build_model(0, r2, tie).feasible_range(rho=rho),
        given=SHIPPING_LOAN,
        labels=["the lowest", "the highest"],
        mistakes=[
            changed(FACTORS_MERGED, tie=lambda _: 1),
            changed("The range is centred on the systematic part, not on 0.", tie=lambda _: 0),
            Mistake("This is the range of ρ_ε. What r does each end give?", lambda: [-1, 1]),
        ],
        hints=["ρ_ε is a correlation. Put in its lowest and its highest value."],
    ),
    "11.1c": Value(
        lambda elgd, k: beta_shapes(elgd=elgd, k=k),
        given={"elgd": 0.35, "k": 5},
        labels=["a", "b"],
        mistakes=[
            changed("k is a + b + 1, and not a + b.", k=lambda k: k + 1),
            changed("These are the shapes of the recovery rate.", elgd=lambda elgd: 1 - elgd),
        ],
        hints=["Write the variance as mean × (1 − mean) / (a + b + 1), and compare."],
    ),
    "11.2a": Value(
        _compute_qpd_and_discount,
        given=BOND,
        labels=["QPD", "α"],
        rtol=2e-3,
        mistakes=[
            changed(RHO_FOR_ROOT, rho=lambda rho: rho**2),
            changed(R2_FOR_ROOT, r2=lambda r2: r2**2),
            changed(
                "α lacks r √ρ. At default the assets are known, so that part bears no risk.",
                r=lambda _: 0,
            ),
            Mistake(
                "The exponent of α has the wrong sign. A risky recovery is worth less.",
                lambda right: [right[0], 1 / right[1]],
            ),
        ],
        hints=[
            "Pricing moves the factor's mean from 0 to λ. What does that do to A, and to W − rA?",
            "QPD = Φ(Φ⁻¹(PD) + λ √ρ), and ln α = −(R − r √ρ) λ σ_R.",
        ],
    ),
    "11.2b": Value(
        _compute_overpayment,
        given=BOND | {"recovery": 0.6, "face": 10_000_000},
        rtol=0.01,
        builds_on=["11.2a"],
        mistakes=[
            Mistake(
                "This weights the recovery by PD. A price uses the risk-neutral PD.",
                lambda right, pd, rho, sharpe: (
                    right * pd / risk_neutral_pd(pd=pd, rho=rho, sharpe=sharpe)
                ),
            ),
            changed("α multiplies the recovery, and not the LGD.", recovery=lambda r: 1 - r),
            changed("This is per euro of face value. Multiply by the holding.", face=lambda _: 1),
        ],
        hints=["One euro of face value is worth (1 − QPD) + QPD × α × expected recovery."],
    ),
    "11.3": Function(
        _compute_mean_driver,
        cases=DRIVER_CASES,
        mistakes=[
            swapped("pd", "rho"),
            changed(SIGN_OF_Z, z=lambda z: -z),
            changed(
                "This is the mean over all the year's firms. Those that default have a high ε.",
                shock=lambda _: 0,
            ),
            changed("The firms that default have a high ε, not a low one.", shock=lambda s: -s),
            Mistake(
                "The barrier for ε depends on the year. Use cPD there, and not PD.",
                lambda z, pd, r2, shock: (
                    np.sqrt(r2) * z + np.sqrt(1 - r2) * shock * _inverse_mills_ratio(ndtri(pd))
                ),
            ),
            Mistake(R2_FOR_ROOT, lambda right, z, r2: right + (r2 - np.sqrt(r2)) * z),
        ],
        hints=[
            "Take the mean of W term by term. Default says nothing about η.",
            "Given z, default means ε > −x, with x = Φ⁻¹(cPD).",
            "The integral of ε φ(ε) from −x upwards is φ(x). Divide by the chance of that range.",
        ],
    ),
    "11.4": Value(
        _compute_clgd,
        given=CLGD_INPUTS,
        # The ranks and the conditional mean each use about 40,000 defaults; LGD's sd is 0.24.
        noise=lambda: 0.24 * np.sqrt(2 / 40_000),
        rtol=0,
        mistakes=[
            *CLGD_MISTAKES,
            Mistake(
                "This is ELGD. Rank the year's defaults among those of all years, and not among "
                "themselves.",
                lambda elgd: elgd,
            ),
        ],
        hints=[
            "Find ρ_ε first. Then write one function that returns the W of the defaults, given z.",
            "Sort the W of the first sample. `np.searchsorted` then counts how many lie below a W.",
            "Turn each count into a share, and pass it to `beta(a, b).ppf`.",
        ],
        points=3,
    ),
    "11.5": Function(
        _compute_clgd,
        cases=CLGD_CASES,
        rtol=1e-3,
        mistakes=[
            *CLGD_MISTAKES,
            changed(FACTORS_MERGED, tie=lambda _: 1),
            swapped("pd", "rho"),
            Mistake(
                "Given z alone, W varies by more than 1 − R²: part of Z_R is still unknown.",
                lambda inputs: _compute_mistaken_clgd(inputs, "spread"),
            ),
            Mistake(
                "The correlation of u with ε is no longer ρ_ε, since u now holds part of Z_R too.",
                lambda inputs: _compute_mistaken_clgd(inputs, "shock"),
            ),
        ],
        hints=[
            "Write Z_R = c Z + √(1 − c²) Y. Given z, what are the mean and the variance of W?",
            "Y adds to the variance of W, but not to its covariance with ε.",
            "So this is the one-factor model with R c in place of R. G does not change.",
        ],
        points=3,
    ),
    "11.6": Problem(
        hints=[
            "With a constant LGD of S, capital is (cPD − PD) × S. Solve for S.",
            "Then find the z whose cLGD is S, with `scipy.optimize.brentq` or `np.interp`.",
            "The year z is the worst in 1 / (1 − Φ(z)).",
        ],
    ),
}
