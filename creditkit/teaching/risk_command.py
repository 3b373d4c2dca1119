"""`creditkit risk FILE`: the risk of a portfolio under fixed and under Frye-Jacobs LGD.

pandas and numba are imported inside functions, so that `creditkit --help` does not wait for them.
"""

from __future__ import annotations

import math
import re
import shlex
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import click

from .._numerics.diagnostics import escape_control_characters
from .._rendering import render_text_table
from ..exceptions import AmbiguousInputError, Question

if TYPE_CHECKING:
    import pandas

    from ..simulation.risk_report import RiskReport

# The metavar and the help of each reader option. A metavar with "=" or "..." marks a repeatable
# flag, which gives a dict or a list.
_METAVAR_AND_HELP_BY_FLAG = {
    "fill": ("NAME=VALUE", "One value for a missing column or its blanks, as in elgd=0.45."),
    "columns": ("NAME=HEADER", "The column that holds pd, elgd, ead, ...; NAME= ignores it."),
    "percent": ("NAME...", "This rate is in percent, whatever its header says."),
    "fraction": ("NAME...", "This rate is a fraction, whatever its header says."),
    "categories": ("VALUE=CATEGORY", "Whether a status means 'default' or 'performing'."),
    "where": ("HEADER=VALUE", "Keep only the rows with this value."),
    "skip_rows": ("ROW...", "Leave this row out."),
    "exchange_rates": ("CURRENCY=RATE", "The factor that converts exposures in this currency."),
    "pd_horizon": ("YEARS", "The period that the PDs cover."),
    "maturity_unit": ("UNIT", "years, quarters, months, weeks or days."),
    "accept": ("CODE...", "Take the data as it stands, despite the question with this code."),
    "sheet": ("NAME", "The sheet of a workbook."),
    "table": ("NUMBER", "Which of several tables in the sheet, from 1."),
    "decimal": ("MARK", "The decimal mark, '.' or ','."),
    "encoding": ("NAME", "The code page of a text file, such as cp1251."),
}
_SECTOR_FILE_CLI_FLAGS = ("sheet", "table", "skip_rows", "decimal", "encoding")
_RATING_FILE_CLI_FLAGS = (
    *_SECTOR_FILE_CLI_FLAGS,
    "columns",
    "percent",
    "fraction",
    "where",
    "pd_horizon",
    "accept",
)
_FLAGS_BY_PREFIX = {
    "": tuple(_METAVAR_AND_HELP_BY_FLAG),
    "ratings_": _RATING_FILE_CLI_FLAGS,
    "sectors_": _SECTOR_FILE_CLI_FLAGS,
}


def _format_flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _parse_key_value_arguments(
    _context: click.Context, option: click.Parameter, texts: Any
) -> dict[str, Any]:
    """Convert KEY=VALUE arguments to a dict, in which an empty value is None."""
    pairs = {}
    for text in texts:
        # A status may contain "=", as in ">=90 days", and a category does not.
        split = str.rpartition if option.name == "categories" else str.partition
        key, separator, value = split(text, "=")
        if not separator:
            raise click.BadParameter(f"{text!r} has no '=', as in {option.metavar}")
        pairs[key] = value or None
    return pairs


def _create_reader_cli_options() -> Iterator[click.Option]:
    for prefix, names in _FLAGS_BY_PREFIX.items():
        for name in names:
            metavar, text = _METAVAR_AND_HELP_BY_FLAG[name]
            is_mapping = "=" in metavar
            yield click.Option(
                [_format_flag(prefix + name)],
                type=int if name in ("skip_rows", "table") else str,
                metavar=metavar,
                multiple=is_mapping or metavar.endswith("..."),
                callback=_parse_key_value_arguments if is_mapping else None,
                help=f"As {_format_flag(name)}, for the {prefix[:-1]} file." if prefix else text,
            )


@click.command("risk")
@click.argument("file", required=False)
@click.option("--sample", is_flag=True, help="Use the synthetic sample in place of FILE.")
@click.option("--level", default=0.999, help="The confidence level of VaR and ES.")
@click.option("--scenarios", type=float, default=200_000, help="The number of scenarios.")
@click.option("--seed", default=0, help="The seed of the simulation.")
@click.option(
    "--sectors",
    metavar="CORRELATION|FILE",
    help="Give each sector its own factor, with one correlation between all or a matrix.",
)
@click.option("--ratings", metavar="FILE", help="A rating scale or a transition matrix.")
def print_risk_report(
    file: str | None,
    sample: bool,
    level: float,
    scenarios: int,
    seed: int,
    sectors: str | None,
    ratings: str | None,
    **flags: Any,
) -> None:
    """Print the risk of the portfolio in FILE, under fixed and Frye-Jacobs LGD.

    If a file is ambiguous, the command prints each question with the flags that answer it. A flag
    that takes KEY=VALUE, or is marked with "...", can be repeated.
    """
    if sample == (file is not None):
        raise click.UsageError("give either FILE or --sample")
    from .. import data
    from ..simulation.risk_report import RiskReport

    def read_file(reader: Callable[..., Any], path: Any, prefix: str = "", **options: Any) -> Any:
        with _report_errors(prefix):
            table = reader(path, **options, **_get_reader_options(flags, prefix))
        _print_notes(data.reading(table).notes)
        return table

    correlations = None
    if sectors is not None:
        try:
            correlations = data.parse_number(sectors)
        except ValueError:
            correlations = read_file(data.read_sectors, sectors, "sectors_")
    scale = None if ratings is None else read_file(data.read_ratings, ratings, "ratings_")
    path = data.sample_path("portfolio") if sample else file
    portfolio = read_file(data.read_portfolio, path, ratings=scale)
    with _report_errors():
        report = RiskReport(portfolio, level, scenarios=scenarios, seed=seed, sectors=correlations)
        lines = list(_format_report(report, portfolio, correlations))
    _print_notes(report.notes)
    click.echo(escape_control_characters("\n".join(lines), keep="\n"))


print_risk_report.params += _create_reader_cli_options()


def _get_reader_options(flags: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    """Convert the flags that start with `prefix` to the keyword arguments of a reader."""
    values = {name: flags[prefix + name] for name in _FLAGS_BY_PREFIX[prefix]}
    units = dict.fromkeys(values.pop("percent", ()), True)
    values["percent"] = units | dict.fromkeys(values.pop("fraction", ()), False)
    return {
        name: list(value) if isinstance(value, tuple) else value
        for name, value in values.items()
        if value not in (None, (), {})
    }


def format_flags(options: Mapping[str, Any], prefix: str = "") -> str:
    """Convert the keyword arguments of a reader to flags that can be typed as they stand."""
    flags = []
    for name, value in options.items():
        if name == "percent":
            flags += [("percent" if unit else "fraction", key) for key, unit in value.items()]
        elif isinstance(value, dict):
            flags += [
                (name, f"{key}={'' if item is None else item}") for key, item in value.items()
            ]
        elif isinstance(value, list):
            flags += [(name, item) for item in value]
        else:
            flags.append((name, value))
    return " ".join(
        f"{_format_flag(prefix + name)} {_quote_shell_argument(str(value))}"
        for name, value in flags
    )


def _quote_shell_argument(word: str) -> str:
    """Quote `word` for a shell. Double quotes, where they are safe, work on Windows too."""
    quoted = shlex.quote(word)
    return quoted if quoted == word or re.search(r'["$`\\!]', word) else f'"{word}"'


def _format_question(question: Question, prefix: str) -> Iterator[str]:
    yield f"creditkit: {question}"
    for label, options in question.choices.items():
        yield f"    {label}: {format_flags(options, prefix)}"
    if question.value_path:
        placeholder = "FILE" if question.value_path == ("ratings",) else "VALUE"
        yield f"    your own value: {format_flags(question.build_options(placeholder), prefix)}"


@contextmanager
def _report_errors(prefix: str = "") -> Iterator[None]:
    """Print an error in the input, or its questions with the flags of `prefix`, and exit with 1."""
    try:
        yield
    except AmbiguousInputError as error:
        for question in error.questions:
            _print_to_stderr(*_format_question(question, prefix))
    except FileNotFoundError as error:
        _print_to_stderr(f"creditkit: there is no file {error.filename}")
    except (ValueError, OSError, MemoryError, ModuleNotFoundError) as error:
        _print_to_stderr(f"creditkit: {error}")
    else:
        return
    raise click.exceptions.Exit(1)


def _print_notes(notes: list[Any]) -> None:
    _print_to_stderr(*(f"creditkit: note: {note}" for note in notes))


def _print_to_stderr(*lines: str) -> None:
    for line in lines:
        click.echo(escape_control_characters(line), err=True)


def _format_report(report: RiskReport, portfolio: pandas.DataFrame, sectors: Any) -> Iterator[str]:
    from ..data import reading
    from ..simulation.risk_report import describe_factors, describe_portfolio

    record = reading(portfolio)
    decimals = max(0, 5 - math.floor(math.log10(report.exposure)))
    yield (
        f"{escape_control_characters(record.file)}: {describe_portfolio(portfolio)}, "
        f"exposure {report.exposure:,.{min(decimals, 2)}f}, "
        f"{'its own' if 'rho' in portfolio else 'Basel corporate'} correlations"
    )
    yield from record.lines()
    yield f"{report.method}, level {100 * report.level:.10g}%"
    if "maturity" in portfolio:
        yield "The figures are for one year, and do not use the maturities"
    if "borrower" not in portfolio and "pool_size" not in portfolio:
        yield "The file names no borrowers, so each loan defaults on its own"
    if factors := describe_factors(portfolio, sectors):
        yield factors + ("; --sectors 0.5 gives each its own" if sectors is None else "")

    def format_columns(table: pandas.DataFrame, titles: Mapping[str, str]) -> Iterator[list[str]]:
        for name, title in titles.items():
            if name in table:
                spec = {"share": ".2%", "loans": ","}.get(name, f",.{decimals}f")
                yield [title, *(format(value, spec) for value in table[name])]

    columns: list[list[str]] = []
    for model, table in report.measures.items():
        columns += format_columns(table, {"estimate": model, "error": "error", "share": "share"})
    yield "\n" + render_text_table(list(zip(["", *table.index], *columns, strict=True)))
    error_legend = "error: one Monte Carlo standard error. " if report.simulations else ""
    yield f"\n{error_legend}share: of exposure."
    yield (
        "Downturn add-on for a large pool with one factor, loan by loan: "
        f"{100 * report.add_on:.1f} points of LGD."
    )
    titles = {
        "loans": "loans",
        "exposure": "exposure",
        "estimate": "contribution",
        "error": "error",
        "share": "of Frye-Jacobs ES",
    }
    for kind, table in report.find_largest_risks().items():
        names = [f"Largest {kind}s", *table["name"]]
        yield "\n" + render_text_table(
            list(zip(names, *format_columns(table, titles), strict=True))
        )
