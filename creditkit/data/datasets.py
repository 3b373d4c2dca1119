"""Real data: three default histories, and the Federal Reserve's charge-offs and scenarios.

The FDIC's and the Federal Reserve's figures ship with the package. Altman's and S&P's belong to
their publishers: each is downloaded on first use, checked against its SHA-256 sum and kept in the
user's cache. If the environment variable CREDITKIT_DATA names a directory, they are read from there
and nothing is downloaded.
"""

from __future__ import annotations

import os
from dataclasses import dataclass
from hashlib import sha256
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import pandas

from ..exceptions import DataUnavailable

__all__ = [
    "DataUnavailable",
    "altman",
    "at_hand",
    "fdic",
    "fed_history",
    "fed_scenarios",
    "sp_defaults",
]

_DOWNLOAD_BASE_URL = "https://raw.githubusercontent.com"
_DOWNLOAD_TIMEOUT_SECONDS = 8.0  # to connect, and between bytes; each file is under 1 kB


@dataclass(frozen=True)
class _RemoteFile:
    """A file at a fixed commit of a GitHub repository."""

    name: str
    commit: str
    sha256: str

    @property
    def url(self) -> str:
        return f"{_DOWNLOAD_BASE_URL}/{self.commit}/data/{self.name}"

    def exists_in(self, directory: Path) -> bool:
        """Return whether `directory` has this file, with the right checksum."""
        path = directory / self.name
        return os.path.isfile(path) and sha256(path.read_bytes()).hexdigest() == self.sha256


_ALTMAN_DATA_FILE = _RemoteFile(
    "credloss.RData",
    "cran/HoRM/7d0d91b761bdcc7abecbf5796dc9555719dba495",
    "03c4a187d9b791cfd3addd723afaac5abcb30139dcdafbb5834715c805313531",
)
_SP_DEFAULTS_DATA_FILE = _RemoteFile(
    "SP_defaults.rda",
    "cran/qrmdata/fdf2539473e37d9624e7dbca93f006b762d87eef",
    "2b7064a0cac41f4093309b46a2ca867ab39aefaa332fa498637687b145495043",
)


def altman() -> pandas.DataFrame:
    """Load bond defaults and their average LGD, 1982 to 2005: year, firms, defaults, lgd.

    The source gives the default rate and the number of defaults but no cohort size, so `firms` is
    an approximation: defaults / default rate, rounded. Altman-NYU Salomon Center, through Bruche
    and González-Aguado (2010) and the R package HoRM.

    Returns
    -------
    DataFrame
    """
    table = _load_r_data(_ALTMAN_DATA_FILE)["credloss"]
    defaults = table["defs"].to_numpy(float)
    return pandas.DataFrame(
        {
            "year": table["year"].to_numpy(np.int64),
            "firms": np.rint(defaults / (table["PD"].to_numpy(float) / 100)).astype(np.int64),
            "defaults": defaults.astype(np.int64),
            "lgd": table["LGD.mean"].to_numpy(float) / 100,
        }
    )


def sp_defaults() -> pandas.DataFrame:
    """Load rated firms and their defaults, 1981 to 2000: year, grade, firms, defaults, lgd.

    `grade` is an ordered category: A, BBB, BB, B, CCC. The source has no recoveries, so `lgd` is
    NaN throughout. Standard & Poor's, through the R package qrmdata.

    Returns
    -------
    DataFrame
    """
    counts = _load_r_data(_SP_DEFAULTS_DATA_FILE)["SP_defaults"].transpose("Type", "Time", "Rating")
    years = [int(date[:4]) for date in counts["Time"].values]
    grades = [str(grade) for grade in counts["Rating"].values]
    return pandas.DataFrame(
        {
            "year": np.repeat(years, len(grades)),
            "grade": pandas.Categorical(grades * len(years), categories=grades, ordered=True),
            "firms": counts.sel(Type="Obligors").values.ravel().astype(np.int64),
            "defaults": counts.sel(Type="Defaults").values.ravel().astype(np.int64),
            "lgd": np.nan,
        }
    )


def fdic() -> pandas.DataFrame:
    """Load US bank failures and their average cost, 1991 to 2021: year, firms, defaults, lgd.

    `firms` counts insured banks and savings institutions at the end of the year before, and
    `defaults` their failures, without assisted banks. `lgd` is the plain mean of the insurer's
    estimated cost over the failed bank's assets: a deposit insurer's loss, not a lender's. Compiled
    from second-hand copies of the Federal Deposit Insurance Corporation's public statistics, and
    not checked against the agency's own site. It needs no download.

    Returns
    -------
    DataFrame

    Examples
    --------
    >>> banks = fdic()
    >>> len(banks), int(banks["defaults"].sum())
    (31, 1106)
    """
    return pandas.read_csv(Path(__file__).with_name("fdic_history_1991_2021.csv"))


def fed_history() -> pandas.DataFrame:
    """Load the US economy and its banks' losses on business loans, from 1984Q1 to 2025Q4.

    The columns are `quarter`, as text, and three fractions: `real_gdp_growth`, annualised;
    `unemployment`; and `business_charge_off`, which runs from 1985Q1 to 2023Q2 and is NaN outside.
    A charge-off rate is a loss rate, neither a default rate nor an LGD. It is that of all
    commercial banks, annualised, seasonally adjusted and net of recoveries.

    Board of Governors of the Federal Reserve System, through second-hand copies. Only the
    charge-offs from 2020 on were checked against the Board's own page. It needs no download.

    Returns
    -------
    DataFrame

    Examples
    --------
    >>> fed_history().set_index("quarter").loc["2009Q3"].tolist()
    [0.014, 0.096, 0.0257]
    """
    return _read_dataset_as_fractions("fed_history_1984_2025.csv")


def fed_scenarios() -> pandas.DataFrame:
    """Load the Federal Reserve's supervisory scenarios of 2026, by quarter from 2026Q1 to 2029Q1.

    `scenario` is "baseline" or "severely adverse". `quarter`, `real_gdp_growth` and `unemployment`
    carry on from `fed_history`. A scenario is not a forecast.

    Board of Governors of the Federal Reserve System, through a second-hand copy that was not
    checked against the Board's own site. It needs no download.

    Returns
    -------
    DataFrame

    Examples
    --------
    >>> fed_scenarios().groupby("scenario")["unemployment"].max().to_dict()
    {'baseline': 0.046, 'severely adverse': 0.1}
    """
    return _read_dataset_as_fractions("fed_scenarios_2026.csv")


def at_hand() -> bool:
    """Check, without using the network, whether `altman` and `sp_defaults` need no download.

    Returns
    -------
    bool
    """
    try:
        return all(
            file.exists_in(_get_data_directory())
            for file in (_ALTMAN_DATA_FILE, _SP_DEFAULTS_DATA_FILE)
        ) and bool(_import_optional_dependency("rdata"))
    except DataUnavailable:
        return False


def _read_dataset_as_fractions(name: str) -> pandas.DataFrame:
    """Read a packaged file, which is in percent as published, and return fractions."""
    table = pandas.read_csv(Path(__file__).with_name(name))
    for column in table.filter(like="_pct"):
        table[column] = (table[column] / 100).round(6)
    return table.rename(columns=lambda column: column.removesuffix("_pct"))


def _import_optional_dependency(name: str) -> ModuleType:
    """Import a package that only the downloads use. It is slow to load, and the tab lacks it."""
    try:
        return import_module(name)
    except ImportError as error:
        raise DataUnavailable(
            f"Altman's and S&P's files need the module {error.name or name}, which this Python "
            "lacks, as in a browser tab; to use them, install the course on a computer."
        ) from error


def _get_data_directory() -> Path:
    """Return the directory that CREDITKIT_DATA names, or else the user's cache."""
    directory = os.environ.get("CREDITKIT_DATA") or _import_optional_dependency("pooch").os_cache(
        "creditkit"
    )
    return Path(directory).expanduser()


def _load_r_data(file: _RemoteFile) -> dict[str, Any]:
    """Load the objects of an R data file, and download it first if necessary."""
    rdata = _import_optional_dependency("rdata")
    directory = _get_data_directory()
    if not file.exists_in(directory):
        if os.environ.get("CREDITKIT_DATA"):
            state = "damaged or another version" if (directory / file.name).exists() else "missing"
            raise DataUnavailable(
                f"{file.name} is {state} in {directory}, which CREDITKIT_DATA names. Fetch it from "
                f"{file.url} and put it there, or unset CREDITKIT_DATA to have it downloaded."
            )
        _download_file(file, directory)
    return rdata.read_rda(directory / file.name)


def _download_file(file: _RemoteFile, directory: Path) -> None:
    """Download `file` into `directory` and verify its checksum."""
    pooch = _import_optional_dependency("pooch")
    logger = pooch.get_logger()
    log_level = logger.level
    logger.setLevel("WARNING")  # its notice would appear, in red, among a lecture's results
    try:
        downloader = pooch.HTTPDownloader(timeout=_DOWNLOAD_TIMEOUT_SECONDS)
        pooch.retrieve(file.url, file.sha256, file.name, directory, downloader=downloader)
    except (ValueError, OSError) as error:
        raise DataUnavailable(
            f"Could not download {file.name}: {_describe_error(error)}. Fetch it from {file.url} "
            f"on any machine and put it in {directory}, or in a directory named in CREDITKIT_DATA."
        ) from None
    finally:
        logger.setLevel(log_level)


def _describe_error(error: Exception) -> str:
    """Return the cause of a failed download."""
    if not isinstance(error, OSError):
        return "the response has the wrong checksum, and was discarded"
    if not hasattr(error, "response"):  # every error from requests has one
        return f"it cannot be saved ({error})"
    if error.response is None:
        return "the server cannot be reached"
    return f"the server answered {error.response.status_code} {error.response.reason}"
