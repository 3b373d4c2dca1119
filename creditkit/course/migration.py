"""Rewrite the import paths that stored notebooks and keys use, and that no longer exist."""

from __future__ import annotations

import re

# The modules from which 0.1.0's notebooks and manual imported, and those of its formulas.
_OLD_MODULES_BY_REPLACEMENT = {
    "comparison": ["simulation.comparison"],
    "core": [
        "data.synthetic_history",
        "estimation.defaults",
        "estimation.lgd_test",
        "models.arbitrage",
        "models.basel",
        "models.finite",
        "models.lgd",
        "models.vasicek",
    ],
    "credit_lines": [
        "data.credit_lines",
        "estimation.selection",
        "models.risk_drivers",
        "simulation.dependent_parameters",
    ],
    "data": ["data.samples"],
    "portfolio": ["data.synthetic_book", "models.add_on", "models.portfolio"],
    "recovery": ["models.mark_to_market", "models.valuation", "simulation.correlated_recovery"],
    "simulation": ["simulation.model"],
    "teaching.cli": ["course.cli"],
    "workout": [
        "data.synthetic_workouts",
        "estimation.workout_factors",
        "estimation.workout_sensitivities",
        "models.foundation",
        "models.workout_book",
        "models.workout_rules",
        "simulation.survival",
    ],
    # A teacher's key that was copied from one of the course's imports these.
    "_numerics.beta_distribution": ["numerics.beta_shapes"],
    "_numerics.validation": ["numerics.checks"],
}
_NEW_MODULE_BY_OLD_MODULE = {
    old: new for new, old_modules in _OLD_MODULES_BY_REPLACEMENT.items() for old in old_modules
}
_OLD_MODULE_PATH_PATTERN = re.compile(
    rf"\b(creditkit|ck)\.({'|'.join(map(re.escape, _NEW_MODULE_BY_OLD_MODULE))})\b"
)
_MODULE_IMPORT_PATTERN = re.compile(r"\bfrom creditkit\.(\w+) import (\([^)#]*\)|[\w ,]*\w)")


def migrate_imports(source: str) -> str:
    """Return the code `source` with each old module path replaced by its current one.

    >>> migrate_imports("from creditkit.models.add_on import large_pool_risk")
    'from creditkit.portfolio import large_pool_risk'
    >>> migrate_imports("from creditkit.models import valuation")
    'import creditkit.recovery as valuation'
    """
    source = _OLD_MODULE_PATH_PATTERN.sub(
        lambda match: f"{match[1]}.{_NEW_MODULE_BY_OLD_MODULE[match[2]]}", source
    )
    return _MODULE_IMPORT_PATTERN.sub(_migrate_module_import, source)


def _migrate_module_import(match: re.Match[str]) -> str:
    """Rewrite `from creditkit.package import module` if it names an old module."""
    package = match[1]
    imports = [entry.split() for entry in match[2].strip("()").split(",") if entry.strip()]
    if not any(f"{package}.{words[0]}" in _NEW_MODULE_BY_OLD_MODULE for words in imports):
        return match[0]
    statements = []
    for words in imports:
        if replacement := _NEW_MODULE_BY_OLD_MODULE.get(f"{package}.{words[0]}"):
            statements.append(f"import creditkit.{replacement} as {words[-1]}")
        else:
            statements.append(f"from creditkit.{package} import {' '.join(words)}")
    return "; ".join(statements)
