"""The answer key of the review paper on lectures 10 to 16. Each student has their own numbers."""

import numpy as np
from scipy.special import ndtri
from scipy.stats import norm

from creditkit._numerics.validation import FloatArray
from creditkit.course.mistakes import RHO_FOR_ROOT, changed, override_options
from creditkit.course.problems import Drawn, Mistake, Value

from .one_factor import STRESS_Z, default_rate, inclusive_range


def _compute_add_on(pd: float, elgd: float, rho: float) -> list[FloatArray]:
    """Compute the stress LGD and the downturn add-on of a homogeneous pool."""
    cpd = default_rate(STRESS_Z, pd, rho)
    loss = default_rate(STRESS_Z, pd * elgd, rho)
    return [loss / cpd, (loss - pd * elgd) / (cpd - pd) - elgd]


def _compute_importance_weight(scenarios: int, shift: float, z: float) -> float:
    """Compute the weight of one scenario drawn with a shifted mean."""
    return np.exp(-shift * z + shift**2 / 2) / scenarios


def _compute_idiosyncratic_correlation(r: float, rho: float, r2: float, factors: float) -> float:
    """Compute the correlation of the idiosyncratic shocks that gives the total `r`."""
    return (r - np.sqrt(rho * r2) * factors) / np.sqrt((1 - rho) * (1 - r2))


def _compute_risk_neutral_loss(
    principal: float, pd: float, rho: float, price: float, years: int, recovery: float, alpha: float
) -> float:
    """Compute the expected loss under the risk-neutral PD."""
    qpd = norm.cdf(ndtri(pd) + price * np.sqrt(rho * years))
    return principal * qpd * (1 - alpha * recovery)


def _compute_credit_line_loss(
    commitment: float, drawn: float, ccf: float, collateral: float, sale: float, recovery: float
) -> float:
    """Compute the loss on a defaulted, secured credit line."""
    return max(drawn + ccf * (commitment - drawn) - collateral * sale, 0) * (1 - recovery)


def _compute_selection_bias(pd: float, correlation: float) -> float:
    """Compute the mean of a correlated standard normal among the defaults."""
    return correlation * norm.pdf(ndtri(pd)) / pd


def _compute_downturn_charge(
    exposure: float, mu: float, sigma: float, first: float, second: float, power: float = 0.5
) -> float:
    """Compute the loss on a workout whose third year is the 99.9% year."""
    return exposure * (mu + sigma * (first + second + STRESS_Z) / 3**power)


def _compute_extra_capital(
    safe: float, safe_pd: float, risky: float, risky_pd: float, elgd: float, rho: float
) -> float:
    """Compute what Frye-Jacobs adds to the fixed-LGD capital of two grades."""
    exposure = np.array([safe, risky])
    pd = np.array([safe_pd, risky_pd])
    extra_loss_rate = default_rate(STRESS_Z, pd * elgd, rho) - elgd * default_rate(
        STRESS_Z, pd, rho
    )
    return float(exposure @ extra_loss_rate)


def _compute_pooled_extra_capital(
    safe: float, safe_pd: float, risky: float, risky_pd: float, elgd: float, rho: float
) -> float:
    """Compute the extra capital at the grades' average PD, which is a mistake."""
    pd = (safe * safe_pd + risky * risky_pd) / (safe + risky)
    return _compute_extra_capital(safe, pd, risky, pd, elgd, rho)


def _scale_granularity_adjustment(adjustment: float, small: int, large: int, loans: int) -> float:
    """Scale the adjustment of 1,000 equal loans by the Herfindahl index."""
    return adjustment * 1000 * (small + large * loans**2) / (small + large * loans) ** 2


def _compute_two_year_loss(
    exposure: float,
    pd: float,
    elgd: float,
    rho: float,
    first: float,
    second: float,
    interest: float,
    survivors: bool = True,
    fixed: bool = False,
) -> float:
    """Compute the discounted loss of two years."""
    z = np.array([first, second])
    cpd = default_rate(z, pd, rho)
    loss = elgd * cpd if fixed else default_rate(z, pd * elgd, rho)
    survival = np.array([1, 1 - cpd[0]]) if survivors else np.ones(2)
    return float(exposure * (survival * loss) @ (1 + interest) ** np.array([-1.0, -2.0]))


PROBLEMS = {
    "S.1": Value(
        _compute_add_on,
        given=Drawn(
            pd=inclusive_range(0.01, 0.05, 0.002),
            elgd=inclusive_range(0.20, 0.70),
            rho=inclusive_range(0.12, 0.24),
        ),
        labels=["cLGD", "the add-on"],
        mistakes=[
            Mistake(
                "This is the rise in LGD. The add-on also raises EL, so it must be larger.",
                lambda right, elgd: [right[0], right[0] - elgd],
            ),
            Mistake(
                "This is ELGD with the add-on. Give the add-on alone.",
                lambda right, elgd: [right[0], right[1] + elgd],
            ),
            Mistake(
                "The add-on is in points. Give it as a fraction: for 15 points write 0.15.",
                lambda right: right * [1, 100],
            ),
            changed(RHO_FOR_ROOT, rho=np.square),
        ],
        hints=["Set (ELGD + Δ)(cPD − PD) equal to the UL under Frye-Jacobs, cPD × cLGD − EL."],
    ),
    "S.2": Value(
        _compute_importance_weight,
        given=Drawn(
            scenarios=range(1000, 10_001, 500),
            shift=inclusive_range(2.0, 3.2, 0.1),
            z=inclusive_range(2.4, 3.8, 0.05),
        ),
        atol=0,
        mistakes=[
            Mistake(
                "The ratio is upside down. A year that is drawn too often is weighted down.",
                lambda right, scenarios: 1 / (right * scenarios**2),
            ),
            Mistake(
                "This is the weight. Divide it by the number of scenarios.",
                lambda right, scenarios: right * scenarios,
            ),
            Mistake(
                "The term μ²/2 is missing from the exponent.",
                lambda scenarios, shift, z: np.exp(-shift * z) / scenarios,
            ),
        ],
        hints=["The weight is the true density at z over the density that z was drawn from."],
    ),
    "S.3": Value(
        _compute_idiosyncratic_correlation,
        given=Drawn(
            r=inclusive_range(0.28, 0.50),
            rho=inclusive_range(0.12, 0.25),
            r2=inclusive_range(0.15, 0.35),
            factors=inclusive_range(0.50, 0.80, 0.05),
        ),
        mistakes=[
            changed(
                "The two factors are not the same: use their correlation.", factors=lambda _: 1
            ),
            Mistake(
                "This is the firm's part of r. Divide it by the weights of the firm's own terms.",
                lambda right, rho, r2: right * np.sqrt((1 - rho) * (1 - r2)),
            ),
            changed("The economy's part is taken off r, not added.", factors=np.negative),
        ],
        hints=["Write r as the tie through the economy plus the tie through the firm."],
    ),
    "S.4": Value(
        _compute_risk_neutral_loss,
        given=Drawn(
            principal=range(100, 1000, 20),
            pd=inclusive_range(0.02, 0.08, 0.005),
            rho=inclusive_range(0.15, 0.30),
            price=inclusive_range(0.30, 0.50, 0.05),
            years=range(2, 6),
            recovery=inclusive_range(0.40, 0.65, 0.05),
            alpha=inclusive_range(0.80, 0.92),
        ),
        mistakes=[
            changed("This uses the real PD. A price needs the risk-neutral.", price=lambda _: 0),
            changed("The recovery is risky too: discount it by α.", alpha=lambda _: 1),
            changed("The shift grows with √T, and this leaves T out.", years=lambda _: 1),
            changed("The shift grows with √T, and not with T.", years=np.square),
            Mistake(
                "This is what the loan is worth. Take it off the principal.",
                lambda right, principal: principal - right,
            ),
        ],
        hints=["QPD = Φ(Φ⁻¹(PD) + λ √ρ √T). A default then costs 1 − α × recovery."],
    ),
    "S.5": Value(
        _compute_credit_line_loss,
        given=Drawn(
            commitment=range(800, 2001, 50),
            drawn=range(300, 601, 20),
            ccf=inclusive_range(0.40, 0.80, 0.05),
            collateral=range(200, 401, 20),
            sale=inclusive_range(0.50, 0.80, 0.05),
            recovery=inclusive_range(0.10, 0.40, 0.05),
        ),
        mistakes=[
            changed("A failing firm draws on its line: use the CCF.", ccf=lambda _: 0),
            changed("This is what the bank recovers of the rest.", recovery=lambda r: 1 - r),
            changed("The collateral fetches only a share of its value.", sale=lambda _: 1),
            Mistake(
                "The CCF applies to the undrawn part, not to the whole commitment.",
                lambda right, drawn, ccf, recovery: right + ccf * drawn * (1 - recovery),
            ),
            Mistake(
                "The unsecured recovery applies only to what the collateral leaves uncovered.",
                lambda right, collateral, sale, recovery: right - collateral * sale * recovery,
            ),
        ],
        hints=[
            "Find EAD, take off what the collateral fetches, and then the recovery on the rest."
        ],
    ),
    "S.6": Value(
        _compute_selection_bias,
        given=Drawn(
            pd=inclusive_range(0.002, 0.06, 0.002), correlation=inclusive_range(0.08, 0.50)
        ),
        mistakes=[
            Mistake(
                "A mean given default is divided by the chance of default.",
                lambda right, pd: right * pd,
            ),
            Mistake(
                "This puts every defaulter on the threshold. On average they lie beyond it.",
                lambda pd, correlation: -correlation * ndtri(pd),
            ),
            changed("This is the mean of the distress itself.", correlation=lambda _: 1),
        ],
        hints=["A standard normal that is above −c = −Φ⁻¹(PD) has the mean φ(c)/PD."],
    ),
    "S.7": Value(
        _compute_downturn_charge,
        given=Drawn(
            exposure=range(100, 1000, 10),
            mu=inclusive_range(0.20, 0.45),
            sigma=inclusive_range(0.04, 0.08, 0.005),
            first=inclusive_range(-0.8, 0.6, 0.1),
            second=inclusive_range(-0.5, 0.9, 0.1),
        ),
        mistakes=[
            override_options("This averages the factors. Their sum is divided by √3.", power=1),
            override_options(
                "The sum of three factors has the variance 3: divide it by √3.", power=0
            ),
            Mistake(
                "This stresses the whole workout. Its first two years are known.",
                lambda exposure, mu, sigma: exposure * (mu + sigma * STRESS_Z),
            ),
        ],
        hints=["Add the two known factors and Φ⁻¹(0.999), and scale the sum to a variance of 1."],
    ),
    "S.8": Value(
        _compute_extra_capital,
        given=Drawn(
            safe=range(300, 2000, 50),
            safe_pd=inclusive_range(0.002, 0.01, 0.001),
            risky=range(100, 1000, 50),
            risky_pd=inclusive_range(0.03, 0.08, 0.005),
            elgd=inclusive_range(0.25, 0.60),
            rho=inclusive_range(0.10, 0.20),
        ),
        mistakes=[
            changed("This leaves out the safe grade.", safe=lambda _: 0),
            Mistake(
                "This gives the whole book its average PD. Go grade by grade.",
                _compute_pooled_extra_capital,
            ),
            Mistake(
                "This is a share of the book. Give it in money.",
                lambda right, safe, risky: right / (safe + risky),
            ),
            changed(RHO_FOR_ROOT, rho=np.square),
        ],
        hints=["EL is the same under both models. So add up exposure × cPD × (cLGD − ELGD)."],
    ),
    "S.9": Value(
        _scale_granularity_adjustment,
        given=Drawn(
            adjustment=inclusive_range(0.0006, 0.0012, 0.00002),
            small=range(600, 2000, 50),
            large=range(8, 30),
            loans=range(5, 16),
        ),
        mistakes=[
            Mistake(
                "This counts loans. The loans of one borrower default together.",
                lambda adjustment, small, large, loans: adjustment * 1000 / (small + large * loans),
            ),
            changed("This counts heads. A large borrower weighs more.", loans=lambda _: 1),
            Mistake(
                "This is the effective number of borrowers. Scale the adjustment with it.",
                lambda right, adjustment: adjustment * 1000 / right,
            ),
        ],
        hints=[
            "The adjustment is in proportion to Σw², where w is a borrower's share of the book."
        ],
    ),
    "S.10": Value(
        _compute_two_year_loss,
        given=Drawn(
            exposure=range(200, 1000, 20),
            pd=inclusive_range(0.02, 0.05, 0.002),
            elgd=inclusive_range(0.25, 0.50),
            rho=inclusive_range(0.12, 0.20),
            first=inclusive_range(1.8, 2.6, 0.1),
            second=inclusive_range(1.2, 2.2, 0.1),
            interest=inclusive_range(0.03, 0.06, 0.005),
        ),
        mistakes=[
            override_options(
                "A loan that defaulted in year 1 cannot default again.", survivors=False
            ),
            override_options("This holds LGD at ELGD. Use each year's LGD.", fixed=True),
            changed("The losses have not been discounted.", interest=lambda _: 0),
            Mistake(
                "Each loss falls at the end of its year, so the first is discounted too.",
                lambda right, interest: right * (1 + interest),
            ),
        ],
        hints=["Year 2's loss rate applies to the share 1 − cPD that came through year 1."],
    ),
}
