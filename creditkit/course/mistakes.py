"""The common mistakes that all answer keys share.

A `Mistake` here is ready for use. A string is a cause whose wrong answer depends on the problem:
write `Mistake(RHO_FOR_ROOT, lambda z, pd, rho: ...)`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from .problems import Formula, Mistake

RHO_FOR_ROOT = "ρ seems to stand where √ρ belongs. ρ is the correlation; the factor's weight is √ρ."
SIGN_OF_Z = "The sign of z looks reversed. In this course a high z is a bad year."
EL_NOT_SUBTRACTED = (
    "Expected loss has not been subtracted. Capital covers only the loss beyond what is expected."
)
TIME_WEIGHTED = (
    "This is the time-weighted LGD, in which each year counts once. ELGD is default-weighted: "
    "each default counts once."
)
NEGATIVE_LOSS = "A loss has gone below zero. A lender who is repaid in full loses 0, and no less."
STRESS_LGD_IN_EL = "Expected loss is PD × ELGD. The bad year's LGD does not belong in it."
PERCENT = "A percentage seems to stand where a fraction belongs. For 5% write 0.05."

VARIANCE = Mistake(
    "This is the variance. The standard deviation is its square root.", lambda right: right**2
)
RECOVERY = Mistake("This is the recovery rate. LGD is the share lost.", lambda right: 1 - right)
RECOVERIES = Mistake("These are recovery rates. LGD is the share lost.", RECOVERY.wrong)
LEFT_AS_EL = Mistake("This is EL. Divide it by PD.", lambda right, pd: right * pd)
EL_KEPT = Mistake(EL_NOT_SUBTRACTED, lambda right, pd, elgd: right + pd * elgd)

# Every check tests for these, after the problem's own mistakes.
UNIVERSAL = (
    Mistake(f"This is 100 times too large. {PERCENT}", lambda right: right * 100),
    Mistake(f"This is 10,000 times too large. {PERCENT}", lambda right: right * 10_000),
    Mistake(
        "This is 100 times too small. Rates are already fractions: do not divide them by 100.",
        lambda right: right / 100,
    ),
    Mistake(
        "The size is right but the sign is not. Check the order of a subtraction, and remember "
        "that a loss counts as a positive number.",
        lambda right: -right,
    ),
)

_SYMBOL_BY_NAME = {"pd": "PD", "elgd": "ELGD", "el": "EL", "cpd": "cPD", "rho": "ρ", "sigma": "σ"}


def changed(cause: str, **changes: Callable[[Any], Any]) -> Mistake:
    """Create the mistake of applying the right method to transformed inputs.

    Parameters
    ----------
    cause : str
        The explanation that the student sees.
    **changes : callable
        The transformation of each affected input, as in ``z=lambda z: -z``.

    Returns
    -------
    Mistake
    """

    def solve_with_changes(solve: Formula, inputs: dict[str, Any]) -> Any:
        changed_inputs = {name: change(inputs[name]) for name, change in changes.items()}
        return solve(**inputs | changed_inputs)

    return Mistake(cause, solve_with_changes)


def override_options(cause: str, **options: Any) -> Mistake:
    """Create the mistake of solving the right inputs with other optional arguments of the solver.

    Parameters
    ----------
    cause : str
        The explanation that the student sees.
    **options : object
        The solver's optional arguments that reproduce the mistake, as in ``floored=False``.

    Returns
    -------
    Mistake
    """
    return Mistake(cause, lambda solve, inputs: solve(**inputs, **options))


def sd_error(sd: Any, *, kurtosis: float, draws: int) -> Any:
    """Compute the standard error of a sample standard deviation, for a problem's `noise`.

    Parameters
    ----------
    sd : float or ndarray
        The standard deviation of the distribution.
    kurtosis : float
        Its kurtosis, which is 3 for a normal distribution.
    draws : int
        The sample size.

    Returns
    -------
    float or ndarray
    """
    return sd * ((kurtosis - 1) / (4 * draws)) ** 0.5


def swapped(first: str, second: str) -> Mistake:
    """Create the mistake of applying the right method with two inputs exchanged.

    Parameters
    ----------
    first, second : str
        The names of the two inputs, as in ``swapped("pd", "rho")``.

    Returns
    -------
    Mistake
    """
    return Mistake(
        f"{_SYMBOL_BY_NAME.get(first, first)} and {_SYMBOL_BY_NAME.get(second, second)} "
        f"seem to be swapped. "
        "Check the order of the arguments and where each enters the formula.",
        lambda solve, inputs: solve(**inputs | {first: inputs[second], second: inputs[first]}),
    )
