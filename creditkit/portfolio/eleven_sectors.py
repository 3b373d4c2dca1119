"""A benchmark portfolio of eleven sectors, after Düllmann and Masschelein (2006)."""

from __future__ import annotations

import numpy as np
import pandas
from scipy.spatial.distance import squareform

_SECTOR_LOAN_COUNTS = [11, 361, 692, 2020, 429, 898, 389, 545, 192, 63, 400]
_CORRELATION_UPPER_TRIANGLE_PERCENT = """
    50 42 34 45 46 57 34 10 31 69
       87 61 75 84 62 30 56 73 66
          67 83 92 65 32 69 82 66
             58 68 40  8 50 60 37
                83 68 27 58 77 67
                   76 21 69 81 66
                      33 46 56 66
                         15 24 46
                            75 42
                               62
"""


def sector_book() -> tuple[pandas.DataFrame, pandas.DataFrame]:
    """Generate a synthetic portfolio of 6,000 loans in the sectors A to K.

    Returns
    -------
    loans : DataFrame
        The loans, each with a `sector`, an EAD of 1, PD 2%, ELGD 45% and ρ 25%.
    correlations : DataFrame
        The correlation matrix of the sector factors.

    Notes
    -----
    The sectors' sizes and correlations are those of Düllmann and Masschelein (2006), taken from a
    secondary source. The letters are not the paper's.

    Examples
    --------
    >>> loans, sectors = sector_book()
    >>> print(len(loans), loans["sector"].mode()[0], sectors.loc["C", "F"])
    6000 D 0.92
    """
    names = list("ABCDEFGHIJK")
    matrix = squareform(
        np.array(_CORRELATION_UPPER_TRIANGLE_PERCENT.split(), float)
    ) / 100 + np.eye(11)
    loans = {
        "sector": np.repeat(names, _SECTOR_LOAN_COUNTS),
        "pd": 0.02,
        "elgd": 0.45,
        "ead": 1.0,
        "rho": 0.25,
    }
    return pandas.DataFrame(loans), pandas.DataFrame(matrix, names, names)
