"""The protocol of an LGD model, and the validation of any model's methods and output."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from .._numerics.validation import FloatArray
from ..exceptions import Diagnostic
from .loans import Loans

MODEL_METHOD_NAMES = "conditional_lgd", "conditional_moments", "prepare"


@runtime_checkable
class LGDModel(Protocol):
    """What `simulate`, `project_losses`, `granularity_adjustment` and `LossCurve` take as `model`.

    One method is enough, and every default then loses exactly that share of its EAD.

    If single LGDs vary around their conditional mean, add `conditional_moments(z, count, *, pd,
    elgd, rho)`. It stacks E[LGD] and, if `count` is 2, E[LGD²]. `simulate` then adds normal noise,
    unless the model also has `prepare(portfolio)`, whose `Book` draws each loss itself.

    Examples
    --------
    >>> from creditkit import project_losses
    >>> class Linear:
    ...     def conditional_lgd(self, z, *, pd, elgd, rho):
    ...         return elgd + 0.05 * z
    >>> print(project_losses({"pd": 0.03, "elgd": 0.4, "ead": 1}, [2], Linear()).lgd[1])
    0.5
    """

    def conditional_lgd(
        self, z: FloatArray, *, pd: FloatArray, elgd: FloatArray, rho: FloatArray
    ) -> FloatArray:
        """Compute the mean LGD of a default, given the systematic factor.

        Parameters
        ----------
        z : ndarray
            The systematic factor. High values are bad years.
        pd, elgd, rho : ndarray
            Probability of default, expected LGD and asset correlation.

        Returns
        -------
        ndarray
            Conditional LGD, broadcast over the arguments.
        """


def get_model_method(model: object, name: str, purpose: str) -> Callable[..., FloatArray]:
    """Return the model's `conditional_lgd` or `conditional_moments`, or derive it from the other.

    The function returns finite values in the shape of its arguments. `purpose` is for the error.
    """
    check_model(model)
    has_moments = hasattr(model, "conditional_moments")
    has_mean = hasattr(model, "conditional_lgd")
    if name == "conditional_lgd" and (has_mean or has_moments):
        return partial(_compute_conditional_lgd_mean, model)
    # The mean does not determine the variance of the losses that `prepare` draws.
    if has_moments or (has_mean and not hasattr(model, "prepare")):
        return partial(_compute_conditional_lgd_moments, model)
    remedy = "use simulate" if hasattr(model, "prepare") else "try FryeJacobsLGD()"
    raise ValueError(
        f"model={model!r:.60} has no method {name} to give {purpose}; {remedy}, or add "
        "one as help(creditkit.LGDModel) shows"
    )


def check_model(model: Any) -> None:
    """Apply `check_instance`, and reject a model that overrides the portfolio's correlations."""
    check_instance(model)
    if getattr(model, "alpha", None) is not None and hasattr(model, "match"):
        raise ValueError(
            f"alpha={model.alpha:g} would replace the portfolio's correlations; give alpha=None"
        )


def check_instance(model: object) -> None:
    """Reject a class, and a subclass whose inherited methods would ignore its `conditional_lgd`."""
    if isinstance(model, type):
        raise ValueError(f"model={model.__name__} is a class; write {model.__name__}()")
    inherited = [
        name
        for name in MODEL_METHOD_NAMES
        if str(getattr(getattr(model, name, None), "__module__", "")).startswith("creditkit.")
    ]
    if inherited and hasattr(model, "conditional_lgd") and "conditional_lgd" not in inherited:
        raise ValueError(
            f"model={type(model).__name__} overrides conditional_lgd but inherits "
            f"{' and '.join(inherited)}, which would ignore it; remove the base class"
        )


def check_one_factor(model: object, loans: Loans, method: str) -> None:
    """Reject a model whose LGD has a systematic factor besides z, which `method` cannot handle."""
    first_loan = {name: getattr(loans, name)[0] for name in ("pd", "elgd", "ead", "rho")}
    if hasattr(model, "prepare") and model.prepare(first_loan).factors:
        raise ValueError(
            f"{type(model).__name__} gives LGD a yearly factor of its own here, and {method} "
            "allows for only one factor; use simulate"
        )


def diagnose_lgd_range(model: object, loans: Loans, z: float) -> tuple[Diagnostic, ...]:
    """Return a note if the model's mean LGD at `z` is above 1 or below 0 for any loan."""
    # Correlated recovery is bounded, and a credit line may validly lose more than its mean EAD.
    if model is None or hasattr(model, "shock_correlation") or hasattr(model, "match"):
        return ()
    clgd = _compute_conditional_lgd_mean(
        model, np.full((1, 1), z), pd=loans.pd, elgd=loans.elgd, rho=loans.rho
    )
    clgd = clgd[0, (loans.ead > 0) & (loans.pd > 0)]
    notes = []
    for excess, bound, code in (
        (clgd - 1, "above 100%", "lgd_above_one"),
        (-clgd, "below 0", "lgd_below_zero"),
    ):
        if count := np.count_nonzero(excess > 1e-9):
            message = (
                f"at z = {z:.3g} this model's mean LGD is {bound} for {count:,} of "
                f"{len(loans.pd):,} loans, and reaches {clgd[excess.argmax()]:.1%}. "
                "It is not cut off, since that would move EL."
            )
            notes.append(Diagnostic(message, code, z=z, count=count))
    return tuple(notes)


def validate_loss_bound(model: object, name: str, loss: float, exposure: float) -> None:
    """Raise if the figure `name`, such as "VaR at level=0.999", exceeds the exposure."""
    if loss > exposure * (1 + 1e-9):
        raise ValueError(
            f"{name} is {loss:.6g}, above the exposure of {exposure:.6g}, because "
            f"model={model!r:.80} gives an LGD above 100%; use a model or parameters that keep "
            "LGD at most 1, such as FryeJacobsLGD(a=0, sigma=0) or IndependentLGD()"
        )


def _compute_conditional_lgd_mean(
    model: Any, z: FloatArray, **parameters: FloatArray
) -> FloatArray:
    """Return the validated conditional mean of LGD."""
    if hasattr(model, "conditional_lgd"):
        return _validate_lgd_moment(
            model, model.conditional_lgd(z, **parameters), 1, z, **parameters
        )
    return _compute_conditional_lgd_moments(model, z, 1, **parameters)[0]


def _compute_conditional_lgd_moments(
    model: Any, z: FloatArray, count: int, **parameters: FloatArray
) -> FloatArray:
    """Return the first `count` validated conditional moments of LGD."""
    orders = range(1, count + 1)
    if not hasattr(model, "conditional_moments"):
        mean = _compute_conditional_lgd_mean(model, z, **parameters)
        return np.stack([mean**order for order in orders])
    moments = model.conditional_moments(z, count, **parameters)
    if len(moments) < count:
        raise ValueError(f"{type(model).__name__} gave {len(moments)} of {count} moments of LGD")
    return np.stack(
        [_validate_lgd_moment(model, moments[i - 1], i, z, **parameters) for i in orders]
    )


def _validate_lgd_moment(
    model: object, values: ArrayLike, order: int, z: FloatArray, **parameters: FloatArray
) -> FloatArray:
    """Broadcast a moment of LGD. Where it is not finite at a PD of 0 or 1, LGD is ELGD."""
    z, pd, elgd, _ = np.broadcast_arrays(z, parameters["pd"], parameters["elgd"], parameters["rho"])
    name = type(model).__name__
    try:
        moment = np.broadcast_to(np.asarray(values, dtype=float), z.shape)
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} gave {values!r:.60}, not an LGD for each z and loan, of shape {z.shape}"
        ) from None
    is_finite = np.isfinite(moment)
    if is_finite.all():
        return moment
    if (invalid := ~is_finite & (pd > 0) & (pd < 1)).any():
        raise ValueError(
            f"{name} gave an LGD of {moment[invalid][0]} at z={z[invalid][0]:.3g}, "
            f"pd={pd[invalid][0]:.4g} and elgd={elgd[invalid][0]:.4g}"
        )
    return np.where(is_finite, moment, elgd**order)
