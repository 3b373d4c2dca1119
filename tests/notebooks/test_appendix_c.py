"""Appendix C's claims, and its results on a second bank that it reads from files."""

import contextlib
import io
import re
from pathlib import Path

import matplotlib as mpl
import nbformat
import numpy as np
import pandas
import pytest
from lecture_runner import load_explorers
from scipy.optimize import brentq
from scipy.stats import norm

pytestmark = pytest.mark.slow

LECTURE = Path(__file__).resolve().parents[2] / "lectures" / "C_from_default_file_to_verdict.ipynb"
# Segment: (firm count, PD, ELGD). The order is not alphabetical, and one ELGD is below 5%.
SEGMENTS = {"Trade": (900, 0.05, 0.55), "Mortgages": (3000, 0.01, 0.03), "SME": (1500, 0.03, 0.35)}
RHO = 0.08
YEARS = range(1988, 2015)
MAX_DURATION = 3


def compute_cpd(z, pd):
    return norm.cdf((norm.ppf(pd) + RHO**0.5 * z) / (1 - RHO) ** 0.5)


def compute_clgd(cpd, pd, elgd):
    k = (norm.ppf(pd) - norm.ppf(pd * elgd)) / (1 - RHO) ** 0.5
    return norm.cdf(norm.ppf(cpd) - k) / cpd


@pytest.fixture(scope="module")
def bank():
    """Return the cohorts, workouts and loans of a synthetic bank, generated without creditkit."""
    rng = np.random.RandomState(1)
    cohorts = []
    workouts = []
    for year in YEARS:
        z = rng.standard_normal()
        for segment, (firms, pd, elgd) in SEGMENTS.items():
            cpd = compute_cpd(z, pd)
            defaults = rng.binomial(firms, cpd)
            comment = "audited" if year % 3 else None
            cohorts.append((year, segment, firms, defaults, comment))
            mean = compute_clgd(cpd, pd, elgd)
            for lgd in rng.beta(2 * mean, 2 * (1 - mean), defaults):
                end = year + rng.binomial(MAX_DURATION, 0.2 + 0.6 * lgd)
                outcome = (end, round(lgd, 4)) if end <= YEARS[-1] else (None, None)
                workouts.append((segment.upper(), year, *outcome, comment))
    loans = [
        (segment, pd * multiple, RHO, round(rng.lognormal(4, 1), 2))
        for segment, (firms, pd, _) in SEGMENTS.items()
        for multiple in (0.5, 1.5) * (firms // 10)
    ]
    return (
        pandas.DataFrame(cohorts, columns=["Year", "Segment", "Obligors", "Defaults", "Comment"]),
        pandas.DataFrame(
            workouts, columns=["Segment", "Default year", "Resolution year", "LGD", "Comment"]
        ),
        pandas.DataFrame(loans, columns=["Segment", "PD", "rho", "EAD"]),
    )


def compute_expected_results(cohorts, workouts, loans):
    """Return each segment's ELGD and the required LGD, by root finding and loan by loan."""
    elgds = {}
    for segment, (firms, pd, _) in SEGMENTS.items():
        rows = cohorts[(cohorts.Segment == segment) & (cohorts.Year <= YEARS[-1] - MAX_DURATION)]
        defaults = rows.Defaults[rows.Defaults > 0]
        cases = workouts[workouts.Segment == segment.upper()]
        loss = cases.LGD[cases["Default year"].isin(rows.Year)].sum()

        def compute_excess(elgd, defaults=defaults, firms=firms, pd=pd, loss=loss):
            return defaults @ compute_clgd(defaults / firms, pd, elgd) - loss

        elgds[segment] = brentq(compute_excess, 1e-4, 0.99)
    cpd = compute_cpd(norm.ppf(0.999), loans.PD)
    elgd = loans.Segment.map(elgds)
    unexpected_loss = loans.EAD @ (cpd * compute_clgd(cpd, loans.PD, elgd) - loans.PD * elgd)
    return elgds, unexpected_loss / (loans.EAD @ (cpd - loans.PD))


def run_lecture(tables, directory, bank_lgd=0.45):
    """Run the lecture on `tables`, editing only the cell with the file names."""
    settings = {"BANK_LGD": bank_lgd}
    for name, table in zip(("COHORT_FILE", "WORKOUT_FILE", "LOAN_FILE"), tables, strict=True):
        shuffled = table.sample(frac=1, random_state=0)
        if name == "COHORT_FILE":
            settings[name] = str(directory / "cohorts.xlsx")
            shuffled.to_excel(settings[name], index=False)
        else:
            settings[name] = str(directory / f"{name}.csv")
            shuffled.to_csv(settings[name], index=False, sep=";", decimal=",")
    namespace = {}
    with contextlib.redirect_stdout(io.StringIO()) as output, mpl.rc_context():
        for cell in nbformat.read(LECTURE, as_version=4).cells:
            if cell.cell_type == "code" and not cell.source.startswith("covered ="):
                pattern = rf"(?m)^({'|'.join(settings)}) = .*"
                exec(
                    re.sub(pattern, lambda m: f"{m[1]} = {settings[m[1]]!r}", cell.source),
                    namespace,
                )
    return namespace, output.getvalue()


def test_lecture_on_second_bank_matches_independent_calculation(bank, tmp_path):
    namespace, output = run_lecture(bank, tmp_path, bank_lgd=0.2)
    expected_elgds, expected_lgd = compute_expected_results(*bank)
    assert namespace["LAST"] == YEARS[-1] - MAX_DURATION
    assert namespace["elgds"].iloc[0].to_dict() == pytest.approx(expected_elgds, abs=1e-4)
    assert expected_elgds["Mortgages"] < 0.04
    assert namespace["required"][0] == pytest.approx(expected_lgd, abs=2e-4)
    assert "20% is enough at no slope" in output and "20% is not enough" in output
    assert len(namespace["test"].cells) == len(SEGMENTS)
    assert namespace["true_lgd"] == pytest.approx(0.503, abs=5e-4)  # still the synthetic bank's


@pytest.mark.parametrize(
    "table_index, message", [(1, "the workout file has the segment"), (2, "the loan file has")]
)
def test_lecture_rejects_unknown_segment(bank, tmp_path, table_index, message):
    tables = list(bank)
    tables[table_index] = tables[table_index].replace({"Segment": {"SME": "Farms"}})
    with pytest.raises(ValueError, match=message):
        run_lecture(tables, tmp_path)


def test_closed_case_bias_is_below_one_point_from_sixth_year():
    explorer = load_explorers(LECTURE)["resolution"]
    gaps = []
    for years in range(8):
        explorer.set(waited=years)
        gaps.append(float(explorer.numbers["Below the final one by"].split()[0]))
    assert (np.diff(gaps) < 0).all()
    assert gaps[5] >= 1 > gaps[6]
