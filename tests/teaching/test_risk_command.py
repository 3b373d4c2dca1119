"""`creditkit risk`: its report, and its questions as flags."""

import inspect
import re
import shlex
from pathlib import Path

import numpy as np
import pandas
import pytest
from scipy.stats import binom, norm

import creditkit as ck
from creditkit.data import read_ratings, read_sectors, sample_path
from creditkit.teaching import risk_command
from creditkit.teaching.cli import main

pytestmark = pytest.mark.slow


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    """Return a function that writes `files`, runs the command, and returns what it printed."""
    monkeypatch.chdir(tmp_path)

    def run_command(arguments, status=0, **files):
        for name, content in files.items():
            Path(name).write_text(content, "utf-8")
        assert main(["risk", "--scenarios", "20000", *shlex.split(arguments)]) == status
        return capsys.readouterr()

    return run_command


def parse_measures(output):
    """Return the numbers in each row of the table of measures."""
    rows = re.findall(r"^(EL|SD|VaR|UL|ES) +(.*)", output, re.M)
    return {name: [float(x) for x in re.sub("[,%]", "", rest).split()] for name, rest in rows}


def parse_answers(output):
    """Return the flags of each answer that the command offers, by label."""
    return dict(re.findall(r"^    (.*?): (--.*)", output, re.M))


def test_report_has_both_models_and_add_on(run):
    output = run("--sample").out
    measures = parse_measures(output)
    portfolio = ck.read_portfolio(sample_path("portfolio"))
    assert list(measures) == ["EL", "SD", "VaR", "UL", "ES"]
    for estimate, error in (measures["EL"][0:2], measures["EL"][3:5]):
        assert abs(estimate - (portfolio.pd * portfolio.elgd) @ portfolio.ead) < 4 * error
    assert measures["UL"][3] > 1.2 * measures["UL"][0]
    assert f"{100 * ck.downturn_add_on(portfolio, by='loan'):.1f} points" in output


def test_all_questions_are_printed_and_one_retry_answers_them(run):
    tape = "PD,LGD,EAD,Status\n1.3,0.5,100,current\n2.5,0.5,200,<b>=vencido\n"
    output, errors = run("tape", 1, tape=tape)
    with pytest.raises(ck.AmbiguousInputError) as error:
        ck.read_portfolio("tape")
    assert not output and len(error.value.questions) == 2
    assert all(f"creditkit: {question}" in errors for question in error.value.questions)
    flags = [f for f in parse_answers(errors).values() if re.search("--percent|=default", f)]
    assert parse_measures(run(f"tape {' '.join(flags)}").out)["VaR"][0] == 150


def test_every_reader_option_has_flag():
    flags = {option.name for option in risk_command.print_risk_report.params}
    readers = {"": ck.read_portfolio, "ratings_": read_ratings, "sectors_": read_sectors}
    for prefix, reader in readers.items():
        names = inspect.signature(reader).parameters.keys() - {"source"}
        assert {prefix + name for name in names} <= flags


@pytest.mark.parametrize(
    "options",
    [
        {"columns": {"ead": "Drawn = $5", "pd": None}, "percent": {"pd": True, "elgd": False}},
        {"categories": {">=90 'days'": "default"}, "where": {"Scenario": "-2% GDP"}},
        {"skip_rows": [7, 9], "table": 2, "accept": ["repeated_id"], "sheet": 'Q4 "final"'},
    ],
)
def test_format_flags_round_trips(options):
    arguments = shlex.split(risk_command.format_flags(options))
    flags = risk_command.print_risk_report.make_context("risk", arguments).params
    assert risk_command._get_reader_options(flags, "") == options


@pytest.mark.parametrize(
    "arguments, status, expected",
    [
        ("missing.csv", 1, "there is no file missing.csv"),
        ("--sample --ratings pds.csv", 1, "there is no file pds.csv"),
        ("--sample --level 99", 1, "0.99"),
        ("--sample --scenarios 0", 1, "scenarios=0"),
        ("", 2, "either FILE or --sample"),
        ("--sample --fill elgd", 2, "has no '='"),
        ("--sample --sec 0.5", 2, "No such option"),
    ],
)
def test_invalid_arguments_give_message(run, arguments, status, expected):
    assert expected in run(arguments, status).err


def test_loans_of_one_borrower_default_together(run):
    rows = "".join(f"B{index // 5},0.02,0.5,100\n" for index in range(40))
    output = run("tape", tape=f"Borrower,PD,LGD,EAD\n{rows}").out
    assert "40 loans, 8 borrowers" in output and parse_measures(output)["VaR"][0] == 750
    assert len(re.findall(r"^B\d +5 +500\.00 ", output, re.M)) == 5 and "sector" not in output


@pytest.mark.parametrize("flag, sectors", [("", None), ("0.3", 0.3), ("matrix", 0.3)])
def test_report_matches_simulate(run, flag, sectors):
    output = run(
        f"loans --fill elgd=0.45 --ratings pds {flag and '--sectors ' + flag}",
        loans="Rating,Industry,EAD\n" + "bb,Oil,30\nB,Toys,10\n" * 20,
        pds="Rating;PD (%)\nBB;1,0\nB;5,0\n",
        matrix="Synthetic\n,Toys,Oil\nToys,100%\nOil,30%,100%\n",
    ).out
    portfolio = ck.read_portfolio("loans", fill={"elgd": 0.45}, ratings="pds")
    result = ck.simulate(portfolio, ck.FryeJacobsLGD(), 20_000, seed=0, tail=0.999, sectors=sectors)
    oil = result.contribution_table(by="sector").loc["Oil"]
    assert parse_measures(output)["ES"][3] == pytest.approx(
        result.expected_shortfall(0.999), abs=1e-3
    )
    assert re.search(rf"^Oil +20 .* {oil['share']:.2%}$", output, re.M)
    expected = {"": "Used one factor", "0.3": "(correlation 0.3)", "matrix": "(matrix)"}
    assert expected[flag] in output


def test_report_shows_reading_and_defaulted_loans(run):
    output, errors = run("tape", tape="pd,lgd,ead,is_default\n0.1,0.5,600,1\n0.02,0.5,400,0\n")
    assert "elgd from 'lgd' (fraction)" in output and "from 'is_default'" in output
    assert re.search(r"(?i)already in default: 1 loan.* 600.* 300.* 4", output + errors)


def test_small_pool_is_simulated_by_its_count(run):
    output = run("tape", tape="Number of loans,PD,LGD,EAD,rho\n100,0.03,0.5,1000,0.15\n").out
    z = np.linspace(-8, 8, 1601)
    cpd = norm.cdf((norm.ppf(0.03) + 0.15**0.5 * z) / 0.85**0.5)
    cdf = np.trapezoid(binom.cdf(np.arange(101)[:, None], 100, cpd) * norm.pdf(z), z)
    expected = 5 * np.argmax(cdf >= 0.999)
    assert "1 pool" in output and parse_measures(output)["VaR"][0] == pytest.approx(expected, abs=5)


def test_large_pool_uses_formula_unless_concentrated(run):
    tape = "Number of loans,PD,LGD,EAD,rho\n5000000,0.03,0.5,1000,0.15\n"
    large_pool_var = 500 * norm.cdf((norm.ppf(0.03) + 0.15**0.5 * norm.ppf(0.999)) / 0.85**0.5)
    output = run("tape", tape=tape).out
    assert parse_measures(output)["VaR"][0] == pytest.approx(large_pool_var, abs=0.01)
    output = run("tape --scenarios 5000", tape=tape + "1,0.03,0.5,1000,0.15\n").out
    assert parse_measures(output)["VaR"][0] > 500  # the single loan's default is in it


def test_questions_on_second_files_have_prefixed_flags(run):
    files = {"tape": "Rating,LGD,EAD,Sector\nBBB,0.4,5,Oil\nB,0.4,5,Toys\n"}
    files["scale"] = "Rating,PD\nBBB,0.4\nB,6\n"
    assert "--ratings FILE" in run("tape", 1, **files).err
    assert "--ratings-percent pd" in parse_answers(run("tape --ratings scale", 1).err).values()
    with pandas.ExcelWriter("two.xlsx") as writer:
        for title in ("Calm years", "Crisis"):
            matrix = pandas.DataFrame([[1, 0.2], [0.2, 1]], *[["Oil", "Toys"]] * 2)
            matrix.to_excel(writer, sheet_name=title)
    command = "tape --ratings scale --ratings-percent pd --sectors two.xlsx"
    flag = next(iter(parse_answers(run(command, 1).err).values()))
    assert "sheet 'Calm years'" in run(f"{command} {flag}").out


def test_control_characters_are_escaped(run):
    loans = "Łódź,Нефть\x9b1m,.01,.4,5,1\n\x1b[2JЗавод\u202e,Oil,.1,.4,5,1"
    output, errors = run("tape", tape=f"Obligor,Sector,PD,LGD,EAD,\x07x\n{loans}")
    assert "Łódź" in output and r"\x1b[2JЗавод\u202e" in output and "Нефть" in output
    errors += run("tape", 1, tape="PD,LGD,EAD,Status\n.1,.4,5,\x1b[2J\n").err
    assert (output + errors).replace("\n", "").isprintable()
