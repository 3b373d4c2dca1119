"""The answer key of the exercises on the downturn add-on."""

import numpy as np
from scipy.special import ndtri
from scipy.stats import norm

from creditkit._numerics.validation import FloatArray
from creditkit.core import Vasicek, conditional_pd
from creditkit.course.mistakes import EL_NOT_SUBTRACTED, RHO_FOR_ROOT, changed, swapped
from creditkit.course.problems import Function, Mistake, Problem, Value
from creditkit.portfolio import downturn_add_on, large_pool_loss, large_pool_risk

from .one_factor import STRESS_Z, bivariate_normal_cdf

LOSS_DISTRIBUTION = {
    "loss": np.array([0, 10, 30, 60, 150]),
    "probability": np.array([0.70, 0.20, 0.07, 0.024, 0.006]),
    "level": 0.99,
}
PORTFOLIOS = [
    {
        "pd": np.array([0.004, 0.02, 0.09]),
        "rho": np.array([0.22, 0.16, 0.12]),
        "ead": np.array([500.0, 300.0, 50.0]),
        "elgd": 0.35,
    },
    {
        "pd": np.array([0.01, 0.05]),
        "rho": np.array([0.3, 0.1]),
        "ead": np.array([2.0, 7.0]),
        "elgd": 0.6,
    },
]
POOLS = [
    {"pd": 0.02, "elgd": 0.35, "rho": 0.16, "level": 0.999},
    {"pd": 0.06, "elgd": 0.6, "rho": 0.1, "level": 0.975},
]
CONCENTRATED_PORTFOLIO = {
    "pd": 0.015,
    "rho": 0.2,
    "lgd": 0.45,
    "share": 0.15,
    "limit": 0.14,
    "mu": 3.0,
}


def _compute_var(loss: FloatArray, probability: FloatArray, level: float) -> float:
    """Compute the VaR of a discrete loss distribution."""
    return float(loss[np.searchsorted(probability.cumsum(), level)])


def _compute_es(loss: FloatArray, probability: FloatArray, level: float) -> float:
    """Compute the ES of a discrete loss distribution."""
    return float(loss @ np.clip(probability.cumsum() - level, 0, probability) / (1 - level))


def _compute_conditional_mean(mask: FloatArray, loss: FloatArray, probability: FloatArray) -> float:
    """Compute the mean of the losses that `mask` selects."""
    return float(np.average(loss, weights=probability * mask))


def _compute_lgd_increase(inputs: dict[str, FloatArray]) -> float:
    """Compute cLGD − ELGD in the 99.9% year, from the portfolio's average default rate."""
    cpd, fixed_lgd_loss, frye_jacobs_loss = large_pool_loss(inputs, STRESS_Z, by="portfolio").iloc[
        0
    ]
    return (frye_jacobs_loss - fixed_lgd_loss) / cpd


def _compute_pool_measure(
    model: str, measure: str, *, pd: float, elgd: float, rho: float, level: float
) -> float:
    """Compute one risk measure of a homogeneous large pool."""
    pool = {"pd": pd, "elgd": elgd, "rho": rho, "ead": 1}
    return large_pool_risk(pool, level).loc[model, measure]


def _compute_lower_tail_mean(pd: float, elgd: float, rho: float, level: float) -> float:
    """Compute the mean loss below −z*, which a negative correlation selects."""
    return bivariate_normal_cdf(ndtri(pd * elgd), ndtri(1 - level), -np.sqrt(rho)) / (1 - level)


def _compute_weighted_exceedance(
    inputs: dict[str, float], power: int = 1, is_correlated: bool = True
) -> float:
    """Compute the mean of weight ** `power` × 1{loss > limit} over the shifted scenarios."""
    pd, rho, share, mu = (inputs[name] for name in ("pd", "rho", "share", "mu"))
    total = 0.0
    for defaults in (0, 1):
        rate = (inputs["limit"] / inputs["lgd"] - share * defaults) / (1 - share)
        z = Vasicek(pd=pd, rho=rho).factor(rate) + np.linspace(0, 10, 4001)
        cpd = conditional_pd(z, pd=pd, rho=rho) if is_correlated else pd
        weight = np.exp(-mu * z + mu**2 / 2)
        probability = norm.pdf(z - mu) * (cpd if defaults else 1 - cpd)
        total += np.trapezoid(weight**power * probability, z)
    return total


PROBLEMS = {
    "10.1a": Value(
        lambda loss, probability, level: (
            _compute_var(loss, probability, level) - loss @ probability
        ),
        given=LOSS_DISTRIBUTION,
        mistakes=[
            Mistake(EL_NOT_SUBTRACTED, _compute_var),
            changed("This takes the worst loss of all for VaR.", level=lambda _: 0.999),
            changed("More than 1% of years lose more than this VaR.", level=lambda _: 0.95),
        ],
        hints=[
            "VaR is the smallest loss that is exceeded in at most 1% of years.",
            "Add up the probabilities from the left until they pass 99%. Then subtract EL.",
        ],
    ),
    "10.1b": Value(
        _compute_es,
        given=LOSS_DISTRIBUTION,
        mistakes=[
            Mistake(
                "The losses above VaR make up only 0.6% of years. ES averages the worst 1%.",
                lambda loss, probability, inputs: _compute_conditional_mean(
                    loss > _compute_var(**inputs), loss, probability
                ),
            ),
            Mistake(
                "The losses from VaR upwards make up 3% of years. ES averages the worst 1%.",
                lambda loss, probability, inputs: _compute_conditional_mean(
                    loss >= _compute_var(**inputs), loss, probability
                ),
            ),
            Mistake(
                "ES is the whole loss in those years. EL is not subtracted.",
                lambda right, loss, probability: right - loss @ probability,
            ),
        ],
        hints=[
            "Line up 1,000 years from best to worst. What do the last ten lose?",
            "Six of them lose 150. The other four come from the next column.",
        ],
    ),
    "10.2": Value(
        lambda pd, elgd, cpd, clgd: (clgd * cpd - elgd * pd) / (cpd - pd) - elgd,
        given={"pd": 0.04, "elgd": 0.3, "cpd": 0.24, "clgd": 0.45},
        mistakes=[
            Mistake(
                "This is the rise in LGD. The formula also uses its LGD in the EL it subtracts.",
                lambda elgd, clgd: clgd - elgd,
            ),
            Mistake(
                "This is the downturn LGD. The add-on is its excess over ELGD.",
                lambda right, elgd: right + elgd,
            ),
            Mistake(
                "This is the proportional rise in UL. Multiply it by ELGD.",
                lambda right, elgd: right / elgd,
            ),
        ],
        hints=[
            "The bank needs its loss in the bad year, less its true EL.",
            "The formula gives (30% + add-on) × (24% − 4%). Set the two equal.",
        ],
    ),
    "10.3": Function(
        lambda **portfolio: downturn_add_on(portfolio, by="portfolio"),
        cases=PORTFOLIOS,
        mistakes=[
            changed("Every grade counts equally here. Weight them by exposure.", ead=np.ones_like),
            Mistake(
                "This gives each grade its own LGD function. Apply it once, to the book's rate.",
                lambda inputs: downturn_add_on(inputs, by="loan"),
            ),
            Mistake(
                "This is cLGD − ELGD, without the factor cPD / (cPD − PD).", _compute_lgd_increase
            ),
            Mistake(
                "This averages the PDs first. Find each grade's cPD, and average those.",
                lambda pd, rho, ead, elgd, solve: solve(
                    pd=pd @ ead / ead.sum(), rho=rho @ ead / ead.sum(), ead=1, elgd=elgd
                ),
            ),
            Mistake(
                "This is the proportional rise in UL. Multiply it by ELGD.",
                lambda right, elgd: right / elgd,
            ),
        ],
        hints=[
            "With `w = ead / ead.sum()`, the book's PD, ρ and cPD are each `w @` the grades' own.",
            "The bad year's loss is Φ(Φ⁻¹(cPD) − k), with k = (Φ⁻¹(PD) − Φ⁻¹(EL)) / √(1 − ρ).",
            "Then solve for the add-on as in problem 10.2.",
        ],
    ),
    "10.4": Function(
        lambda **pool: _compute_pool_measure("Frye-Jacobs", "ES", **pool),
        cases=POOLS,
        rtol=2e-3,  # tolerates the error of a numerical integral
        mistakes=[
            Mistake(
                "This is a joint probability. Divide by the probability of the bad years.",
                lambda right, level: right * (1 - level),
            ),
            Mistake(
                "This is ES under a fixed LGD. Under Frye-Jacobs, EL takes the place of PD.",
                lambda inputs: _compute_pool_measure("Fixed LGD", "ES", **inputs),
            ),
            Mistake(
                "This is VaR, the least of the losses that ES averages.",
                lambda inputs: _compute_pool_measure("Frye-Jacobs", "VaR", **inputs),
            ),
            Mistake(
                "This averages the best years. Check the correlation's sign.",
                _compute_lower_tail_mean,
            ),
            changed(RHO_FOR_ROOT, rho=lambda rho: rho**2),
            swapped("pd", "rho"),
        ],
        hints=[
            "cLoss(z) is the chance that X = √ρ Z + √(1 − ρ) ε is above −Φ⁻¹(EL), given Z = z.",
            "So the integral of cLoss(z) φ(z) beyond z* is P(−X < Φ⁻¹(EL) and −Z < −z*).",
            "−X and −Z are standard normal with correlation √ρ: use `multivariate_normal.cdf`.",
        ],
        points=3,
    ),
    "10.5": Value(
        lambda **inputs: _compute_weighted_exceedance(inputs),
        given=CONCENTRATED_PORTFOLIO,
        noise=lambda right, inputs: np.sqrt(
            (_compute_weighted_exceedance(inputs, 2) - right**2) / 100_000
        ),
        mistakes=[
            Mistake(
                "This is the share of shifted years beyond the limit. Weight them.",
                lambda inputs: _compute_weighted_exceedance(inputs, 0),
            ),
            Mistake(
                "The factor exp(μ² / 2) is missing from the weights.",
                lambda right, mu: right * np.exp(-(mu**2) / 2),
            ),
            Mistake(
                "The big loan seems to default with its PD. In a bad year it has a cPD too.",
                lambda inputs: _compute_weighted_exceedance(inputs, is_correlated=False),
            ),
            changed("The big loan's own default is missing.", share=lambda _: 0),
        ],
        hints=[
            "Draw z around 3. The big loan defaults if a uniform number is below cPD(z).",
            "The loss rate is 45% × (85% × cPD + 15% × D), where D is 1 if it defaults.",
            "Average weight × (loss > 14%) over all years, with weight = exp(−3z + 9/2).",
        ],
        points=3,
    ),
    "10.6": Problem(
        hints=[
            "Given z there are two possible losses, with the chances cPD(z) and 1 − cPD(z).",
            "Sort the losses of a fine grid of z, and add up their chances to find VaR.",
            "Compare that with the VaR of the pool alone under Frye-Jacobs.",
        ],
    ),
}
