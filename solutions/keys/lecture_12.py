"""The answer key of the exercises on dependent PD, LGD and EAD."""

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import gammaln, log_ndtr, logsumexp, ndtri
from scipy.stats import norm

from creditkit._numerics.validation import FloatArray
from creditkit.core import conditional_pd
from creditkit.course.mistakes import NEGATIVE_LOSS, SIGN_OF_Z, changed
from creditkit.course.problems import Function, Mistake, Problem, Value
from creditkit.credit_lines import DependentParameters, utilisation_from_ccf

CREDIT_LINE = {"commitment": 2_000_000, "drawn": 0.4, "ccf": 0.65, "collateral": 900_000, "r": 0.35}
BORROWER = {"alpha": 0.4, "beta": -0.3, "theta_a": 0.8, "theta_b": 0.5, "rho_b": -0.25}
SEVERITY_INPUTS = {
    "z": 3.0,
    "pd": 0.0005,
    "alpha": 0.35,
    "theta": 0.8,
    "loading": 0.3,
    "shock_weight": 0.15,
}
OBSERVED_DRIVERS = np.array([-1.9, 0.3, -0.8, -1.2, 0.6, -2.1, -0.4, -1.0])
LOGLIK_CASES = [
    {"rho": 0.3, "pd": 0.05, "d": np.array([-1.1, 0.2, -0.7]), "survivors": 47},
    {"rho": -0.6, "pd": 0.01, "d": np.array([2.0, 0.9, 1.4, -0.3]), "survivors": 296},
]
INTEGRAL_CASES = [
    {"n": 5000, "defaults": 160, "pd": 0.015, "alpha": 0.3},
    {"n": 80_000, "defaults": 900, "pd": 0.02, "alpha": 0.4},
]
ALPHA_FOR_RHO = "α seems to be taken for the asset correlation. It is the loading, √ρ, already."
SIGN_OF_RHO = "The sign of ρ_D looks reversed. A bad shock raises ε and lowers D."


def _compute_ead_and_loss(
    commitment: float, drawn: float, ccf: float, collateral: float, s: float, r: float
) -> list[float]:
    """Compute the EAD of a credit line and its loss."""
    ead = commitment * float(utilisation_from_ccf(ccf, drawn=drawn))
    return [ead, max(ead - collateral * s, 0) * (1 - r)]


def _build_model(
    alpha: float, beta: float, theta_a: float, theta_b: float, rho_b: float
) -> DependentParameters:
    return DependentParameters(alpha=alpha, beta=beta, theta=(theta_a, theta_b, 0, 0), rho_b=rho_b)


def _compute_loss_per_default(
    z: float, pd: float, alpha: float, theta: float, loading: float, shock_weight: float
) -> float:
    """Compute the mean loss of a defaulted credit line, given `z`."""
    factor_weights = {
        "alpha": alpha,
        "beta": -loading,
        "gamma": loading,
        "delta": loading,
        "theta": theta,
    }
    model = DependentParameters(
        **factor_weights, rho_b=-shock_weight, rho_c=shock_weight, rho_d=shock_weight
    )
    loss = model.conditional_loss(z, {"pd": pd, "commitment": 100, "collateral": 50})
    return float(loss / conditional_pd(z, pd=pd, rho=alpha**2))


def _sum_log_default_probabilities(rho: float, pd: float, d: FloatArray) -> float:
    """Sum log P(default | driver) over the drivers `d`."""
    return float(log_ndtr((ndtri(pd) - rho * d) / np.sqrt(1 - rho**2)).sum())


def _compute_heckman_loglik(rho: float, pd: float, d: FloatArray, survivors: int) -> float:
    """Compute the log-likelihood of drivers `d` that are observed only on default."""
    return float(
        survivors * np.log1p(-pd)
        + norm.logpdf(d).sum()
        + _sum_log_default_probabilities(rho, pd, d)
    )


def _estimate_rho(pd: float, d: FloatArray) -> float:
    """Estimate ρ_D by maximum likelihood."""
    optimum = minimize_scalar(
        lambda rho: -_sum_log_default_probabilities(rho, pd, d), bounds=(-0.99, 0.99)
    )
    return float(optimum.x)


def _compute_conditional_loglik(
    z: FloatArray, n: int, defaults: int, pd: float, alpha: float
) -> FloatArray:
    """Compute the log-likelihood of one year's defaults, given `z`."""
    x = (ndtri(pd) + alpha * z) / np.sqrt(1 - alpha**2)
    return defaults * log_ndtr(x) + (n - defaults) * log_ndtr(-x)


def _compute_marginal_loglik(n: int, defaults: int, pd: float, alpha: float) -> float:
    """Integrate one year's likelihood over the factor, and return its log."""
    z, step = np.linspace(-8, 8, 8001, retstep=True)
    log_integrand = _compute_conditional_loglik(z, n, defaults, pd, alpha) + norm.logpdf(z)
    return float(logsumexp(log_integrand, b=step))


def _compute_mode_scale(n: int, defaults: int, pd: float, alpha: float) -> float:
    """Compute 1 / √(−g″) at the maximum of g, the log of the integrand."""
    z, step = np.linspace(-8, 8, 16_001, retstep=True)
    g = _compute_conditional_loglik(z, n, defaults, pd, alpha) + norm.logpdf(z)
    return float(step / np.sqrt(-np.diff(g, 2)[g.argmax() - 1]))


def _integrate_with_fixed_nodes(n: int, defaults: int, pd: float, alpha: float) -> float:
    """Compute the marginal log-likelihood by non-adaptive Gauss-Hermite quadrature."""
    z, weights = np.polynomial.hermite_e.hermegauss(9)
    return float(
        logsumexp(_compute_conditional_loglik(z, n, defaults, pd, alpha), b=weights / weights.sum())
    )


PROBLEMS = {
    "12.1a": Value(
        _compute_ead_and_loss,
        given=CREDIT_LINE | {"s": 0.7},
        labels=["EAD", "the loss"],
        mistakes=[
            changed(
                "The CCF applies to the undrawn amount. What is drawn today is owed in full.",
                drawn=lambda _: 0,
            ),
            changed("The collateral fetches only a share of its appraised value.", s=lambda _: 1),
            changed("r is the share recovered. The bank loses 1 − r.", r=lambda r: 1 - r),
            Mistake(
                "The unsecured recovery applies only to what the collateral leaves unpaid.",
                lambda right, collateral, s, r: [right[0], right[0] * (1 - r) - collateral * s],
            ),
        ],
        hints=[
            "EAD is what is drawn today, plus the CCF times what is not.",
            "Take off what the collateral fetches. The bank loses a share 1 − r of the rest.",
        ],
    ),
    "12.1b": Value(
        lambda sales, **line: np.mean([_compute_ead_and_loss(s=s, **line)[1] for s in sales]),
        given=CREDIT_LINE | {"collateral": 2_000_000, "sales": (0.55, 0.95)},
        builds_on=["12.1a"],
        mistakes=[
            changed(
                f"This is the loss at the mean sale price. {NEGATIVE_LOSS}",
                sales=lambda sales: [np.mean(sales)],
            ),
            changed(
                "This is the loss after a poor sale. Weight it by its probability.",
                sales=lambda sales: sales[:1],
            ),
        ],
        hints=["Find the loss after each sale, and then average. Who keeps a surplus?"],
    ),
    "12.2a": Value(
        lambda **weights: _build_model(**weights).correlation()[0, 1],
        given=BORROWER,
        mistakes=[
            changed("The tie through the borrower is missing.", rho_b=lambda _: 0),
            changed("The tie through the economy is missing.", theta_a=lambda _: 0),
            changed(
                "The two yearly factors are treated as one. Their correlation is θ_A θ_B.",
                theta_a=lambda _: 1,
                theta_b=lambda _: 1,
            ),
            Mistake(
                "The sign is reversed. B has minus signs before β and ρ_B, which are negative.",
                lambda right: -right,
            ),
            changed(ALPHA_FOR_RHO, alpha=np.sqrt),
        ],
        hints=[
            "Multiply A by B and take expectations. Only X and ε appear in both.",
            "X has the weight α θ_A in A, and −β θ_B in B. What are the two weights of ε?",
        ],
    ),
    "12.2b": Value(
        lambda pd, **weights: _build_model(**weights).mean_given_default(pd)[:, 0],
        given=BORROWER | {"pd": np.array([0.001, 0.1])},
        labels=["PD 0.1%", "PD 10%"],
        builds_on=["12.2a"],
        mistakes=[
            Mistake(
                "This is a mean over all borrowers, with survivors counted as 0. Divide by PD.",
                lambda right, pd: right * pd,
            ),
            Mistake(
                "This puts every defaulter on the barrier. On average they are beyond it.",
                lambda right, pd: right * -ndtri(pd) * pd / norm.pdf(ndtri(pd)),
            ),
        ],
        hints=["The mean of B is Corr(A, B) times the inverse Mills ratio, φ(Φ⁻¹(PD)) / PD."],
    ),
    "12.3": Value(
        _compute_loss_per_default,
        given=SEVERITY_INPUTS,
        noise=lambda: 21 / np.sqrt(50_000),  # one default's loss has a standard deviation of 21
        rtol=0,
        points=3,
        mistakes=[
            changed(SIGN_OF_Z, z=lambda z: -z),
            changed(
                "The rates ignore the shock ε that caused the default.", shock_weight=lambda _: 0
            ),
            changed("The rates' yearly factors ignore z. They lean on it.", theta=lambda _: 0),
            changed(
                "The four yearly factors are treated as one. Given z, the mean of Z_B is θ² z.",
                theta=lambda _: 1,
            ),
            changed(
                "Given z, the mean of Z_B is θ² z, and not θ z: the tie runs through X.",
                theta=np.sqrt,
            ),
            Mistake(
                "This is per borrower. The question asks for the mean over defaults.",
                lambda right, z, pd, alpha: right * conditional_pd(z, pd=pd, rho=alpha**2),
            ),
        ],
        hints=[
            "Default means ε > −Φ⁻¹(cPD). So ε = −Φ⁻¹(U × cPD), for a uniform U.",
            "X and Z_A have the correlation θ. Given z, X is normal with mean θ z and variance "
            "1 − θ².",
            "Give each default an X and three W of its own. Then follow the lecture's code.",
        ],
    ),
    "12.4a": Function(
        _compute_heckman_loglik,
        cases=LOGLIK_CASES,
        mistakes=[
            changed(SIGN_OF_RHO, rho=lambda rho: -rho),
            changed("The survivors are missing. Each contributes 1 − PD.", survivors=lambda _: 0),
            changed(
                "This is the naive likelihood. The probability of default depends on the driver.",
                rho=lambda _: 0,
            ),
            Mistake(
                "The density of the drivers, φ(d), is missing.",
                lambda right, d: right - norm.logpdf(d).sum(),
            ),
            Mistake(
                "Given D, the variance of ε is 1 − ρ², and not 1.",
                lambda right, rho, pd, d: (
                    right
                    - _sum_log_default_probabilities(rho, pd, d)
                    + log_ndtr(ndtri(pd) - rho * d).sum()
                ),
            ),
        ],
        hints=[
            "A defaulter contributes the density of D over all borrowers, times P(default | D).",
            "Given D = d, ε is normal with mean −ρ d and variance 1 − ρ².",
            "So P(default | d) = Φ((Φ⁻¹(PD) − ρ d) / √(1 − ρ²)). `norm.logcdf` gives its log.",
        ],
    ),
    "12.4b": Value(
        _estimate_rho,
        given={"pd": 0.02, "d": OBSERVED_DRIVERS},
        builds_on=["12.4a"],
        mistakes=[
            Mistake(
                "This matches the mean of the drivers. The likelihood uses their spread as well.",
                lambda pd, d: -d.mean() * pd / norm.pdf(ndtri(pd)),
            ),
            changed(SIGN_OF_RHO, d=lambda d: -d),
        ],
        hints=["Minimise minus your function with `minimize_scalar` and `bounds=(-0.99, 0.99)`."],
    ),
    "12.5": Function(
        _compute_marginal_loglik,
        cases=INTEGRAL_CASES,
        rtol=0,
        atol=1e-3,
        points=3,
        mistakes=[
            Mistake(
                "These are the fixed points. Move them to the peak.", _integrate_with_fixed_nodes
            ),
            Mistake(
                "The width s is missing from the sum. If z = m + s t, then dz = s dt.",
                lambda right, inputs: right - np.log(_compute_mode_scale(**inputs)),
            ),
            changed(ALPHA_FOR_RHO, alpha=np.sqrt),
            Mistake(
                "Leave out the binomial coefficient: we know which borrowers defaulted.",
                lambda right, n, defaults: (
                    right + gammaln(n + 1) - gammaln(defaults + 1) - gammaln(n - defaults + 1)
                ),
            ),
            Mistake(
                "The integral is √(2π) times too large. That factor belongs to φ(z).",
                lambda right: right + np.log(2 * np.pi) / 2,
            ),
            Mistake(
                "The integral is √(2π) times too small. The weights should sum to √(2π), not to 1.",
                lambda right: right - np.log(2 * np.pi) / 2,
            ),
        ],
        hints=[
            "Write g(z), the log of the integrand, with `norm.logcdf` and `norm.logpdf`.",
            "Find its peak m with `minimize_scalar`. The width is s = 1 / √(−g″(m)), and a second "
            "difference gives g″.",
            "Put z = m + s t. The integral is s Σ wᵢ exp(tᵢ² / 2 + g(m + s tᵢ)).",
            "The terms underflow. `scipy.special.logsumexp` adds them without leaving logs.",
        ],
    ),
    "12.6": Problem(
        hints=[
            "Pass `margins=ck.DependentParameters(unsecured_recovery=guess)` to `fit_selection`.",
            "`ck.DependentParameters(**fit.parameters)` is the fitted model, with the guess.",
            "Its `expected_loss` takes a line: {'pd': 0.01, 'commitment': 100, 'collateral': 30}.",
        ],
    ),
}
