"""The answer key of the exercises on stress tests and provisions."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from creditkit._numerics.validation import FloatArray
from creditkit.core import Vasicek, frye_jacobs
from creditkit.course.mistakes import (
    RHO_FOR_ROOT,
    VARIANCE,
    changed,
    override_options,
    sd_error,
    swapped,
)
from creditkit.course.problems import Function, Mistake, Problem, Value
from creditkit.data.datasets import fed_history, fed_scenarios
from creditkit.portfolio import implied_elgd

from .one_factor import (
    LOSS_FOR_LGD,
    MISUSED_RHO,
    REVERSED_Z,
    Z_WEIGHTS,
    CpdFunction,
    Z,
    default_rate,
)

TWO_YEARS = {"cpd": np.array([0.05, 0.10]), "clgd": np.array([0.4, 0.5]), "balance": 200}
GRADE = {"cpd": 0.10, "pd": 0.02, "rho": 0.15}
PROPERTY_LOANS = {"pd": 0.01, "rho": 0.2, "observed_rate": 0.004, "observed_lgd": 0.15}
POOL = {"pd": 0.04, "elgd": 0.3, "rho": 0.15}
SCHEDULES = [
    {"z": np.array([1.0, 2.5, 0.5]), "balance": np.array([90.0, 60, 30]), **POOL, "discount": 0.05},
    {"z": np.array([2.0, -1]), "balance": np.array([10.0, 8])}
    | {"pd": 0.1, "elgd": 0.6, "rho": 0.2, "discount": 0.12},
]
FORECAST = {"paths": np.array([[-1.0, -0.5], [0.5, 0], [2, 2.5]]), "probabilities": [0.3, 0.5, 0.2]}
PATH_COUNT = 100_000
BASELINE = {"base_cpd": 0.015, "base_lgd": 0.3}

NO_RUN_OFF = "Loans that have defaulted seem to default again. Each year starts with the survivors."
LGD_HELD_FIXED = "This holds LGD at ELGD. Under Frye-Jacobs it moves with the year."


def _sum_discounted_losses(
    cpd: FloatArray,
    clgd: FloatArray,
    balance: FloatArray | float,
    discount: float = 0.0,
    *,
    run_off_basis: str = "defaults",
    first_year: int = 1,
) -> float:
    """Sum the discounted losses along a path. The keyword arguments reproduce mistakes."""
    run_off_rates = {"defaults": cpd, "start_of_year": cpd, "losses": cpd * clgd, "none": 0 * cpd}
    run_off_rate = run_off_rates[run_off_basis]
    survival = np.cumprod(1 - run_off_rate)
    if run_off_basis != "start_of_year":
        survival = survival / (1 - run_off_rate)
    compounding = (1 + discount) ** (first_year + np.arange(len(cpd)))
    return float(np.sum(balance * survival * cpd * clgd / compounding))


def _compute_path_loss(
    z: FloatArray,
    balance: FloatArray | float,
    pd: float,
    elgd: float,
    rho: float,
    discount: float,
    *,
    rate: CpdFunction = default_rate,
    use_fixed_lgd: bool = False,
    run_off_basis: str = "defaults",
    first_year: int = 1,
) -> float:
    """Compute the discounted loss along a path of the factor."""
    cpd = rate(z, pd, rho)
    clgd = np.full_like(cpd, elgd) if use_fixed_lgd else rate(z, pd * elgd, rho) / cpd
    return _sum_discounted_losses(
        cpd, clgd, balance, discount, run_off_basis=run_off_basis, first_year=first_year
    )


def _compute_factor(cpd: float, pd: float, rho: float) -> FloatArray:
    """Compute the factor z at which the default rate is `cpd`."""
    return Vasicek(pd=pd, rho=rho).factor(cpd)


def _compute_property_loss(
    pd: float,
    rho: float,
    observed_rate: float,
    observed_lgd: float,
    use_implied_elgd: bool = True,
    use_fixed_lgd: bool = False,
) -> FloatArray:
    """Compute the property loans' loss rate at the factor that `GRADE` implies."""
    elgd = (
        implied_elgd(observed_lgd, cpd=observed_rate, pd=pd, rho=rho)
        if use_implied_elgd
        else observed_lgd
    )
    z = _compute_factor(**GRADE)
    return elgd * default_rate(z, pd, rho) if use_fixed_lgd else default_rate(z, pd * elgd, rho)


def _compute_provision(
    paths: FloatArray,
    probabilities: Sequence[float],
    pd: float,
    elgd: float,
    rho: float,
    years: int,
    *,
    rate: CpdFunction = default_rate,
    use_fixed_lgd: bool = False,
    run_off_basis: str = "defaults",
    revert: bool = True,
) -> float:
    """Compute the provision on 500 of loans. Years after the forecast have PD and EL."""
    losses = []
    for path in paths:
        z = np.append(path, np.zeros(years))[:years]
        is_beyond_forecast = revert & (np.arange(years) >= len(path))
        cpd = np.where(is_beyond_forecast, pd, rate(z, pd, rho))
        clgd = np.where(is_beyond_forecast | use_fixed_lgd, elgd, rate(z, pd * elgd, rho) / cpd)
        losses.append(_sum_discounted_losses(cpd, clgd, 500, run_off_basis=run_off_basis))
    return float(np.dot(probabilities, losses))


def _compute_autocorrelated_loss_sd(
    pd: float,
    elgd: float,
    rho: float,
    autocorrelation: float,
    use_fixed_lgd: bool = False,
    run_off: bool = True,
) -> float:
    """Compute the standard deviation of five years' loss, by backward recursion on z."""
    z = Z[::5]
    weight = Z_WEIGHTS[::5] / Z_WEIGHTS[::5].sum()
    transition = np.exp(-((z - autocorrelation * z[:, None]) ** 2) / (2 * (1 - autocorrelation**2)))
    transition /= transition.sum(axis=1, keepdims=True)
    cpd = default_rate(z, pd, rho)
    loss = elgd * cpd if use_fixed_lgd else default_rate(z, pd * elgd, rho)
    survival = 1 - cpd if run_off else np.ones_like(cpd)
    mean = loss
    mean_square = loss**2
    for _ in range(4):
        future_loss = survival * (transition @ mean)
        mean = loss + future_loss
        mean_square = loss**2 + 2 * loss * future_loss + survival**2 * (transition @ mean_square)
    return float(np.sqrt(weight @ mean_square - (weight @ mean) ** 2))


def _compute_anchored_lgd(cpd: float, base_cpd: float, base_lgd: float) -> float:
    """Compute the Frye-Jacobs LGD that passes through a baseline year."""
    return ndtr(ndtri(cpd) - ndtri(base_cpd) + ndtri(base_cpd * base_lgd)) / cpd


def _compute_stress_test_loss(
    base_cpd: float,
    base_lgd: float,
    pd: float,
    rho: float,
    *,
    lag: int = 4,
    period_lengths: Sequence[float] = (0.25,) * 6,
    use_implied_elgd: bool = True,
    use_fixed_lgd: bool = False,
    compound: bool = True,
    run_off_basis: str = "defaults",
) -> float:
    """Compute the loss on 300 of loans, on which each z acts for its `period_lengths`."""
    forecast = fed_scenarios().query("scenario == 'severely adverse'")["unemployment"]
    unemployment = 100 * np.append(fed_history()["unemployment"].tail(lag), forecast)
    z = 0.1 + 0.6 * (unemployment[lag:] - unemployment[:-lag])[: len(period_lengths)]
    elgd = implied_elgd(base_lgd, cpd=base_cpd, pd=pd, rho=rho) if use_implied_elgd else base_lgd
    cpd = default_rate(z, pd, rho)
    clgd = np.full_like(cpd, elgd) if use_fixed_lgd else default_rate(z, pd * elgd, rho) / cpd
    period_pd = 1 - (1 - cpd) ** np.array(period_lengths) if compound else cpd * period_lengths
    return _sum_discounted_losses(period_pd, clgd, 300, run_off_basis=run_off_basis)


def _compute_forecast_rmse(
    use_all_regressors: bool,
    last_fitted_year: int = 2006,
    test_years: tuple[int, int] = (2007, 2019),
    intercept: int = 1,
) -> float:
    """Compute the RMSE of z, regressed on the rise in unemployment or on all seven regressors."""
    history = fed_history()
    yearly = history.groupby(history["quarter"].str[:4].astype(int)).mean(numeric_only=True)
    probit = ndtri(yearly["business_charge_off"].loc[1985:2022])
    z = ((probit - probit.mean()) / probit.std(ddof=0)).loc[1987:]
    unemployment = yearly["unemployment"]
    drivers = (unemployment.diff(), yearly["real_gdp_growth"])
    lagged = [driver.shift(lag) for driver in drivers for lag in range(3)]
    regressors = [*lagged, unemployment] if use_all_regressors else lagged[:1]
    design_matrix = np.column_stack(
        [np.full(len(z), intercept), *(series[z.index] for series in regressors)]
    )
    is_training_year = z.index <= last_fitted_year
    coefficients = np.linalg.lstsq(design_matrix[is_training_year], z.loc[:last_fitted_year])[0]
    residual = z - design_matrix @ coefficients
    return float(np.sqrt(np.mean(residual.loc[test_years[0] : test_years[1]] ** 2)))


SCORING_MISTAKES = (
    override_options(
        "This is the error in the fitted years. Score 2007 to 2019.", test_years=(1987, 2006)
    ),
    override_options(
        "This fit has seen the years that it forecasts. Stop it in 2006.", last_fitted_year=2019
    ),
    override_options("This scores 2020 to 2022 as well. Stop in 2019.", test_years=(2007, 2022)),
    override_options("This regression has no intercept. Add a column of ones.", intercept=0),
    Mistake("This is the mean squared error. Take its root.", lambda right: right**2),
)
RUN_OFF_MISTAKES = (
    override_options(NO_RUN_OFF, run_off_basis="none"),
    override_options(
        "A defaulted loan leaves the book whole, not only the part lost.", run_off_basis="losses"
    ),
    override_options(
        "A year's rates apply to the loans alive at its start, not its end.",
        run_off_basis="start_of_year",
    ),
)
DISCOUNTING_MISTAKES = (
    changed("The losses have not been discounted.", discount=lambda _: 0),
    override_options(
        "Losses fall at the year's end, so the first is discounted too.", first_year=0
    ),
)
WEIGHTING_MISTAKES = (
    Mistake(
        "This is the loss in the average scenario. Find each scenario's loss, and average last.",
        lambda solve, inputs, paths, probabilities: solve(
            **inputs | {"paths": [np.dot(probabilities, paths)], "probabilities": [1]}
        ),
    ),
    changed("The scenarios are not equally likely.", probabilities=lambda _: [1 / 3] * 3),
    override_options(LGD_HELD_FIXED, use_fixed_lgd=True),
    REVERSED_Z,
)

PROBLEMS = {
    "16.1a": Value(
        _sum_discounted_losses,
        given=TWO_YEARS,
        mistakes=RUN_OFF_MISTAKES,
        hints=["In year 1, 10 of the 200 default. How much is left to default in year 2?"],
    ),
    "16.1b": Value(
        _sum_discounted_losses,
        given=TWO_YEARS | {"discount": 0.1},
        builds_on=["16.1a"],
        mistakes=[*DISCOUNTING_MISTAKES, *RUN_OFF_MISTAKES],
        hints=["Divide the first year's loss by 1.1, and the second's by 1.1²."],
    ),
    "16.2a": Value(
        _compute_factor,
        given=GRADE,
        mistakes=[
            Mistake(RHO_FOR_ROOT, lambda right, rho: right / np.sqrt(rho)),
            Mistake(
                "Φ⁻¹(cPD) has not been multiplied by √(1 − ρ).",
                lambda cpd, pd, rho: (ndtri(cpd) - ndtri(pd)) / np.sqrt(rho),
            ),
            Mistake("This is the year's quantile, Φ(z). Give z itself.", lambda right: ndtr(right)),
            swapped("pd", "rho"),
        ],
        hints=["Apply Φ⁻¹ to both sides of the formula for cPD, and solve for z."],
    ),
    "16.2b": Value(
        _compute_property_loss,
        given=PROPERTY_LOANS,
        rtol=0.01,  # the error from rounding z to three digits
        builds_on=["16.2a"],
        mistakes=[
            override_options(
                "Last year's LGD is not ELGD: that was a good year.", use_implied_elgd=False
            ),
            override_options(LGD_HELD_FIXED, use_fixed_lgd=True),
            override_options(
                "This holds LGD at last year's value, even in the stress.",
                use_implied_elgd=False,
                use_fixed_lgd=True,
            ),
            Mistake(
                "This is the LGD of the stress. Multiply it by the default rate.",
                lambda right, pd, rho: right / default_rate(_compute_factor(**GRADE), pd, rho),
            ),
        ],
        hints=[
            "The two books share z, and nothing else. Find this book's default rate at that z.",
            "`ck.implied_elgd` gives ELGD from last year. Then `ck.frye_jacobs` gives the LGD.",
        ],
        points=2,
    ),
    "16.3": Function(
        _compute_path_loss,
        cases=SCHEDULES,
        mistakes=[
            *RUN_OFF_MISTAKES,
            *DISCOUNTING_MISTAKES,
            override_options(LGD_HELD_FIXED, use_fixed_lgd=True),
            changed("The balance seems to stay at its first value.", balance=lambda b: b[0]),
            REVERSED_Z,
            *MISUSED_RHO,
        ],
        hints=[
            "The money at risk in a year is that year's balance times the share still alive.",
            "Loop over the years, starting with `alive = 1`. Add the loss, then update `alive`.",
        ],
    ),
    "16.4a": Value(
        _compute_provision,
        given=FORECAST | POOL | {"years": 1},
        mistakes=[
            *WEIGHTING_MISTAKES,
            Mistake("This is EL, which ignores the forecast.", lambda pd, elgd: 500 * pd * elgd),
        ],
        hints=["Only the first z of each scenario matters. Weight the three losses."],
    ),
    "16.4b": Value(
        _compute_provision,
        given=FORECAST | POOL | {"years": 5},
        builds_on=["16.4a"],
        mistakes=[
            override_options(
                "z = 0 is the median year, which loses less than EL. Use PD and EL.", revert=False
            ),
            changed(
                "This stops with the forecast. The loans live three years more.", years=lambda _: 2
            ),
            RUN_OFF_MISTAKES[0],
            *WEIGHTING_MISTAKES,
        ],
        hints=[
            "For each scenario, find the loss of two years, and the share that survives them.",
            "Each unit that survives then loses EL × (1 + (1 − PD) + (1 − PD)²).",
        ],
        points=2,
    ),
    "16.5": Value(
        _compute_autocorrelated_loss_sd,
        given=POOL | {"autocorrelation": 0.7},
        noise=lambda right: sd_error(right, kurtosis=12, draws=PATH_COUNT),
        mistakes=[
            changed(
                "These years are independent. Each z must carry on the last.",
                autocorrelation=lambda _: 0,
            ),
            override_options(NO_RUN_OFF, run_off=False),
            override_options(LGD_HELD_FIXED, use_fixed_lgd=True),
            VARIANCE,
        ],
        hints=[
            "Draw normals with shape `(100_000, 5)`, and rewrite the columns 1 to 4 in turn.",
            "The share alive as each year starts is `np.cumprod(1 - cpd, axis=1) / (1 - cpd)`.",
        ],
        points=2,
    ),
    "16.6": Problem(
        hints=[
            "With no forecast, the true mean of one year's loss rate is EL, whatever ρ is.",
            "What is the variance of z over your three scenarios? What should it be?",
        ],
    ),
    "16.7a": Value(
        _compute_anchored_lgd,
        given={"cpd": 0.06} | BASELINE,
        mistakes=[
            Mistake(LOSS_FOR_LGD, lambda right, cpd: right * cpd),
            Mistake(
                "The baseline is a point on the curve. It is not the pair of PD and ELGD.",
                lambda cpd, base_cpd, base_lgd: frye_jacobs(
                    cpd, pd=base_cpd, elgd=base_lgd, rho=0.15
                ),
            ),
            Mistake(
                "k has the wrong sign: no LGD is above 100%. Subtract k from Φ⁻¹(cPD).",
                lambda cpd, base_cpd, base_lgd: (
                    ndtr(ndtri(cpd) + ndtri(base_cpd) - ndtri(base_cpd * base_lgd)) / cpd
                ),
            ),
            Mistake("This is the baseline's LGD. It rises in a worse year.", lambda: 0.3),
        ],
        hints=["The baseline's default rate and its loss rate lie k apart on the normal scale."],
    ),
    "16.7b": Value(
        _compute_stress_test_loss,
        given=BASELINE | {"pd": 0.02, "rho": 0.15},
        mistakes=[
            override_options(
                "The quarters were read as years. Keep z's labels, or pass per_year=4.",
                period_lengths=(1, 0.5),
            ),
            override_options(
                "Each quarter is charged a whole year of defaults.", period_lengths=(1,) * 6
            ),
            override_options(
                "The pool is repaid after six quarters, and loses no more.",
                period_lengths=(0.25,) * 9,
            ),
            override_options("The rise is from four quarters before, not from one.", lag=1),
            override_options(
                "Last year's LGD is not ELGD. `ck.implied_elgd` gives that.", use_implied_elgd=False
            ),
            override_options(LGD_HELD_FIXED, use_fixed_lgd=True),
            override_options(
                "This holds LGD at last year's 30% in every quarter.",
                use_implied_elgd=False,
                use_fixed_lgd=True,
            ),
            override_options(
                "A quarter's default rate is 1 − (1 − cPD)^¼, and not cPD / 4.", compound=False
            ),
            override_options(NO_RUN_OFF.replace("year", "quarter"), run_off_basis="none"),
            Mistake("This is in euros. Give € million.", lambda right: right * 1e6),
        ],
        hints=[
            "`unemployment.diff(4)` is the rise. Keep the labels from 2026Q1 to 2028Q1.",
            "Give `ck.project_losses` a book with the implied ELGD, and a `maturity` in years.",
        ],
        points=2,
    ),
    "16.8a": Value(
        _compute_forecast_rmse,
        given={"use_all_regressors": False},
        mistakes=SCORING_MISTAKES,
        hints=[
            "`.loc[1987:2006]` picks the years to fit, and includes both ends.",
            "Add a column of ones. `np.linalg.lstsq(terms, z)[0]` then gives the coefficients.",
        ],
    ),
    "16.8b": Value(
        _compute_forecast_rmse,
        given={"use_all_regressors": True},
        builds_on=["16.8a"],
        mistakes=[
            *SCORING_MISTAKES,
            changed(
                "This is the rise alone. Other sets fit better.", use_all_regressors=lambda _: False
            ),
        ],
        hints=[
            "`combinations(candidates, n)` lists the sets of n names.",
            "Can R² fall when a regressor is added?",
        ],
    ),
}
