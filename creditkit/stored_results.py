"""Open the results that versions 0.1.0 to 0.3.0 pickled.

Those pickles name classes of creditkit and SciPy that have since changed. Each such object is first
loaded as a `StoredResult` with its stored attributes, and then converted by the name of its class.
"""

from __future__ import annotations

import inspect
import os
import pickle
from collections.abc import Callable
from functools import partial
from typing import IO, Any, Self

import numpy as np
import pandas
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline
from scipy.special import chdtrc, ndtri

from . import comparison, core, credit_lines, recovery, simulation
from ._numerics.diagnostics import AnnotatedFloat, attach_notes
from ._numerics.normal import normal_pdf
from ._numerics.validation import FloatArray, validate_array, validate_confidence_level
from .workout import survival

_UNPICKLING_PACKAGE_ALLOWLIST = {
    "collections",
    "copyreg",
    "datetime",
    "numpy",
    "pandas",
    "pyarrow",
    "zoneinfo",
}
_LOSS_CURVE_FACTOR_GRID = np.linspace(
    -7, 9, 321
)  # the values of z at which a loss curve was stored
# These classes are determined by their constructor's arguments, which the pickle stores by name.
_RECONSTRUCTIBLE_CLASS_BY_NAME = {
    cls.__name__: cls
    for cls in (
        comparison.FlatAddOn,
        core.FinitePortfolio,
        core.Vasicek,
        credit_lines.DependentParameters,
        recovery.CorrelatedRecovery,
        recovery.MarkToMarket,
        simulation.FixedLGD,
        simulation.FryeJacobsLGD,
        simulation.IndependentLGD,
        survival.SurvivalTest,
    )
}


class StoredResult:
    """The stored figures of a pickled result, as attributes. The class has the result's name."""

    _arguments: tuple[Any, ...]

    def __new__(cls, *arguments: Any, **_: Any) -> Self:
        result = super().__new__(cls)
        result._arguments = arguments
        return result

    def __setstate__(self, state: object) -> None:
        if isinstance(state, dict):
            vars(self).update(state)

    def __repr__(self) -> str:
        lines = [f"{name} = {value!r}" for name, value in vars(self).items() if name[0] != "_"]
        return "\n".join([f"{type(self).__name__} from a pickle", *lines])


class StoredLossCurve(StoredResult):
    """A pickled `LossCurve`, whose methods interpolate its stored losses."""

    _losses: FloatArray
    _loans: Any

    def loss(self, z: ArrayLike) -> FloatArray:
        """Interpolate the conditional loss, as a share of exposure."""
        return CubicSpline(_LOSS_CURVE_FACTOR_GRID, self._losses)(validate_array("z", z, -7, 9))[()]

    def default_rate(self, z: ArrayLike) -> FloatArray:
        """Compute the share of exposure that defaults."""
        loans = self._loans
        cpd = core.conditional_pd(np.asarray(z)[..., None], pd=loans.pd, rho=loans.rho)
        return np.average(cpd, axis=-1, weights=loans.ead)

    def lgd(self, z: ArrayLike) -> FloatArray:
        """Compute the conditional LGD."""
        return self.loss(z) / self.default_rate(z)

    def risk(self, level: float = 0.999) -> pandas.Series:
        """Compute EL, VaR, UL and ES, as shares of exposure."""
        z = ndtri(validate_confidence_level(level))
        weighted_losses = self._losses * normal_pdf(_LOSS_CURVE_FACTOR_GRID)
        el = np.trapezoid(weighted_losses, _LOSS_CURVE_FACTOR_GRID)
        var = self.loss(z)
        es = CubicSpline(_LOSS_CURVE_FACTOR_GRID, weighted_losses).integrate(z, 9) / (1 - level)
        return pandas.Series({"EL": el, "VaR": var, "UL": var - el, "ES": es}, dtype=float)


_REPLACEMENT_CLASS_BY_NAME = {
    "LossCurve": StoredLossCurve,
    "NotedSeries": pandas.Series,
    "NotedTable": pandas.DataFrame,
}


class _StoredResultUnpickler(pickle.Unpickler):
    """Loads data structures as they are, and any other object as a `StoredResult`."""

    def find_class(self, module: str, name: str) -> Any:
        if (module, name) == ("builtins", "getattr"):  # a method of a replaced class
            return lambda value, attribute: getattr(value, attribute, None)
        if module == "builtins" or module.partition(".")[0] in _UNPICKLING_PACKAGE_ALLOWLIST:
            return super().find_class(module, name)
        return _REPLACEMENT_CLASS_BY_NAME.get(name) or type(name, (StoredResult,), {})


def load_result(path: str | os.PathLike[str] | IO[bytes]) -> Any:
    """Open a result that version 0.1.0, 0.2.0 or 0.3.0 of creditkit pickled.

    Unpickling can execute code, so open only files that you trust.

    Parameters
    ----------
    path : path-like or binary file
        The pickle. It may also hold a list, tuple or dict of results.

    Returns
    -------
    object
        A model, table, number or survival test is returned as today's class. So is a simulation,
        with its losses, factors and measures; its contributions were not stored, and need a new
        run. A loss curve keeps its methods. Any other fit has its stored figures as attributes.

    Raises
    ------
    ValueError
        If the file is not a complete pickle from one of those versions.
    """
    if isinstance(path, str | os.PathLike):
        with open(path, "rb") as file:
            return load_result(file)
    try:
        return _migrate_stored_value(_StoredResultUnpickler(path).load())
    except (pickle.UnpicklingError, EOFError, AttributeError, LookupError, TypeError) as error:
        raise ValueError(
            f"{getattr(path, 'name', 'the file')} is not a result pickled by creditkit 0.1.0 to "
            f"0.3.0 ({type(error).__name__}: {error})"
        ) from error


def _migrate_stored_value(value: Any) -> Any:
    """Convert the stored results in `value`, which may be a nested container."""
    if type(value) in (list, tuple):
        return type(value)(map(_migrate_stored_value, value))
    if type(value) is dict:
        return {key: _migrate_stored_value(entry) for key, entry in value.items()}
    if isinstance(value, pandas.DataFrame | pandas.Series) and value.attrs.get("notes"):
        return attach_notes(value, value.attrs["notes"])
    if not isinstance(value, StoredResult):
        return value
    state = vars(value)
    state.update({name: _migrate_stored_value(state[name]) for name in state if name[0] != "_"})
    class_name = type(value).__name__
    if cls := _RECONSTRUCTIBLE_CLASS_BY_NAME.get(class_name):
        parameters = inspect.signature(cls).parameters
        return cls(**{name: state[name] for name in state if name in parameters})
    return _MIGRATION_BY_CLASS_NAME.get(class_name, lambda result: result)(value)


def _migrate_annotated_float(cls: type[float], stored: Any) -> float:
    """Convert a float with attributes, such as a standard error."""
    number = float.__new__(cls, stored._arguments[0])
    vars(number).update(vars(stored))
    return number


def _migrate_stored_simulation(stored: Any) -> simulation.Simulation:
    run = stored._run
    factors = np.atleast_2d(run.scenarios.z)
    z = factors[0]
    sector_z = None
    if hasattr(run, "firms") and run.firms.sectors is not None:
        firms = run.firms
        sector_z = pandas.DataFrame(factors.T, columns=list(firms.sectors))
        exposures = np.bincount(firms.sector, firms.exposure, len(factors))
        z = exposures @ factors / np.sqrt(exposures @ firms.correlations @ exposures)
    return simulation.Simulation(
        stored.losses,
        None if stored._equal else stored.weights,
        z=z,
        sector_z=sector_z,
        exposure=stored.exposure,
        loans=len(run.book.pd),
        borrowers=getattr(stored, "borrowers", len(run.book.pd)),
        model=stored.model,
        seed=stored.seed,
        notes=getattr(stored, "notes", ()),
    )


def _migrate_stored_factor_fit(stored: Any) -> StoredResult:
    stored.rho = stored.p**2
    return stored


def _migrate_stored_lgd_test(stored: Any) -> StoredResult:
    """Set the figures of a test of 0.3.0 from its caches, which fill when the test is printed."""
    fit = stored._fit
    for name in ("a", "bounds", "cells", "notes"):
        setattr(stored, name, getattr(fit, name))
    if hasattr(stored, "_ends"):
        stored.interval = stored._ends
    if hasattr(fit.model, "best"):
        shock_variance, log_variance = fit.model.best[-2:]
        stored.sigma = float(np.exp(log_variance / 2))
        stored.tau = float(np.sqrt(shock_variance))
    log_likelihoods = fit.loglik.seen
    for name, a in (("frye_jacobs", 0.0), ("fixed", 1.0)):
        if not {a, fit.a} <= log_likelihoods.keys():
            continue
        ratio = max(2 * (log_likelihoods[fit.a] - log_likelihoods[a]), 0.0)
        setattr(stored, f"lr_{name}", ratio)
        drawn_ratios = stored._drawn.get((a, a, stored.draws))
        if drawn_ratios is not None:
            setattr(stored, f"p_{name}", (1 + np.sum(drawn_ratios >= ratio)) / (1 + stored.draws))
        elif stored.likelihood == "joint" and fit.regular and not stored.shock:
            setattr(stored, f"p_{name}", float(chdtrc(1, ratio)))
    return stored


_MIGRATION_BY_CLASS_NAME: dict[str, Callable[[Any], object]] = {
    "AddOn": partial(_migrate_annotated_float, AnnotatedFloat),
    "Adjustment": partial(_migrate_annotated_float, AnnotatedFloat),
    "Estimate": partial(_migrate_annotated_float, simulation.Estimate),
    "FactorFit": _migrate_stored_factor_fit,
    "LGDTest": _migrate_stored_lgd_test,
    "Simulation": _migrate_stored_simulation,
}
