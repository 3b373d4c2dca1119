"""A small synthetic file of each kind, to try the readers on and to copy the layout from."""

from pathlib import Path

from ..._numerics import validation

KINDS = ("portfolio", "history", "workouts")


def sample_path(kind: str) -> Path:
    """Get the path of a small synthetic file.

    Parameters
    ----------
    kind : {"portfolio", "history", "workouts"}

    Returns
    -------
    Path

    Examples
    --------
    >>> sample_path("portfolio").name
    'synthetic_portfolio.csv'
    """
    return Path(__file__).with_name(
        f"synthetic_{validation.validate_choice('kind', kind, KINDS)}.csv"
    )
