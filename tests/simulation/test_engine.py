"""Seeds, threads, interrupts, progress, memory and invalid input."""

import _thread
import dataclasses
import itertools
import os
import signal
import subprocess
import sys
import threading
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pandas
import pytest
from exact_losses import make_heterogeneous_portfolio
from jupyter_client import run_kernel

import creditkit as ck
from creditkit._numerics import memory, parallel
from creditkit.simulation import _run

pytestmark = pytest.mark.slow

MODELS = [ck.FixedLGD(), ck.IndependentLGD(), ck.FryeJacobsLGD(sigma=0.2)]
LOAN = {"pd": 0.02, "elgd": 0.4, "ead": 1.0}


def make_model(loss):
    """Make a model whose losses come from the function `loss`."""

    def prepare(portfolio):
        return dataclasses.replace(ck.FixedLGD().prepare(portfolio), loss=loss)

    return SimpleNamespace(prepare=prepare)


def run_python(code, **environment):
    env = {key: value for key, value in os.environ.items() if key != "TQDM_DISABLE"} | environment
    process = subprocess.run(
        [sys.executable, "-c", code], env=env, capture_output=True, text=True, timeout=300
    )
    assert process.returncode == 0, process.stderr
    return process


@pytest.mark.parametrize("tail", [None, 0.999])
@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_simulate_independent_of_thread_count(model, tail):
    portfolio, scenarios = make_heterogeneous_portfolio(2000), 10_000 if tail else 60_000
    one, *others = (
        ck.simulate(portfolio, model, scenarios, 0, threads, tail) for threads in (1, 2, 8)
    )
    assert len(one._run.scenarios.tasks) > 2
    for other in others:
        assert np.array_equal(other.losses, one.losses)
        assert np.array_equal(other.weights, one.weights)
        assert other.contributions().equals(one.contributions())


def test_simulate_seed_repeats_run():
    portfolio = make_heterogeneous_portfolio(100)
    runs = [ck.simulate(portfolio, scenarios=1000, seed=seed) for seed in (0, 1, None, None)]
    assert len({run.losses.tobytes() for run in runs}) == 4
    assert np.array_equal(
        ck.simulate(portfolio, scenarios=1000, seed=runs[3].seed).losses, runs[3].losses
    )


def test_simulate_models_share_defaults():
    portfolio = make_heterogeneous_portfolio(
        30_000
    )  # enough that the kernel pauses and resumes within a band
    fixed = ck.simulate(portfolio, scenarios=20_000, seed=1)
    listed = ck.simulate(portfolio, ck.FryeJacobsLGD(a=1), scenarios=20_000, seed=1)
    assert listed.losses == pytest.approx(fixed.losses, rel=1e-9)


@pytest.mark.parametrize("scenarios", [1, 2, 1001, 4097, 1e4, 100_003])
@pytest.mark.parametrize("tail", [None, 0.99])
def test_simulate_returns_every_scenario(scenarios, tail):
    portfolio = {"pd": [1, 0.01], "elgd": 1, "ead": [5, 1]}
    losses = ck.simulate(portfolio, scenarios=scenarios, seed=2, tail=tail).losses
    assert losses.shape == (scenarios,)
    assert set(losses) <= {5, 6}


def test_simulate_defaults_to_basel_correlation():
    portfolio = (
        pandas.DataFrame(make_heterogeneous_portfolio(50)).drop(columns="rho").assign(name="a firm")
    )
    supplied = portfolio.assign(rho=ck.basel_correlation(portfolio["pd"]))
    assert np.array_equal(
        ck.simulate(portfolio, seed=3).losses, ck.simulate(supplied, seed=3).losses
    )


@pytest.mark.parametrize(
    ("portfolio", "message"),
    [
        (LOAN | {"pd": [0.01, 1.3]}, r"pd\[1\]=1.3 is not between 0 and 1; for 1.3% write 0.013"),
        (LOAN | {"elgd": 45}, "elgd=45 is not between 0 and 1; for 45% write 0.45"),
        (LOAN | {"ead": [1, -2]}, r"ead\[1\]=-2 is not finite and at least 0"),
        (LOAN | {"ead": [1, np.inf]}, r"ead\[1\]=inf"),
        (LOAN | {"ead": 1e300}, "beyond 1e150"),
        (LOAN | {"rho": 1}, "rho=1 is not between"),
        (LOAN | {"rho": [0.1, np.nan]}, r"rho\[1\]=nan is not a number"),
        (LOAN | {"Rho": 0.1}, "rename 'Rho'"),
        (LOAN | {"pd": ["1.3%"]}, "is not a number"),
        (LOAN | {"pd": [0.1, 0.2], "ead": [1, 2, 3]}, "pd has 2, ead has 3"),
        (LOAN | {"pd": []}, "no loans"),
        (LOAN | {"defaulted": ["yes"]}, r"defaulted\[0\]='yes' is not True or False"),
        (LOAN | {"stage": [1, 3], "ead": [1, 2]}, "add a column 'defaulted'"),
        (
            {"pd": 0.1, "lgd": 0.4, "ead": 1},
            "no column 'elgd'; it needs pd, elgd, ead and has pd, lgd",
        ),
        (pandas.DataFrame([[0.1] * 4], columns=["pd", "pd", "elgd", "ead"]), "'pd' twice"),
        (pandas.DataFrame(LOAN | {"pd": pandas.array([0.1, None], "Float64")}), "not a number"),
        ("loans.csv", "read_portfolio"),
    ],
)
def test_simulate_rejects_invalid_portfolio(portfolio, message):
    with pytest.raises(ValueError, match=message):
        ck.simulate(portfolio, scenarios=1000, seed=0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scenarios": 0}, "scenarios=0 is not at least 1"),
        ({"scenarios": 10.5}, "not a whole number"),
        ({"scenarios": 10**13}, "MB is free; ask for at most"),
        ({"threads": 0}, "threads=0 is not between"),
        ({"seed": -1}, "seed=-1"),
        ({"seed": "a"}, "seed='a'"),
        ({"tail": 99.9}, "write 0.999"),
        ({"tail": 0.001}, "such as 0.999"),
        ({"tail": True}, "such as 0.999"),
        ({"model": ck.FixedLGD}, r"write FixedLGD\(\)"),
        ({"model": "frye-jacobs"}, "not a loss model"),
        ({"model": ck.FryeJacobsLGD(a=6)}, "a=6 is not below 5.269"),
        ({"model": ck.FryeJacobsLGD(a=-1000)}, "too far below 0"),
        ({"model": make_model(lambda defaults: np.ones(1 + len(defaults)))}, "losses of shape"),
        ({"model": make_model(lambda defaults: np.full(len(defaults), np.nan))}, "not numbers"),
        ({"model": make_model(np.ones(7))}, "arrays of one length"),
    ],
)
def test_simulate_rejects_invalid_option(options, message):
    with pytest.raises(ValueError, match=message):
        ck.simulate(LOAN, **options)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (ck.IndependentLGD, {"k": 1}, "k=1 is not between 1 and"),
        (ck.FryeJacobsLGD, {"sigma": 20}, "write 0.2"),
        (ck.FryeJacobsLGD, {"sigma": -0.1}, "sigma=-0.1"),
        (ck.FryeJacobsLGD, {"a": np.nan}, "a=nan"),
    ],
)
def test_lgd_model_validates_parameters(model, options, message):
    with pytest.raises(ValueError, match=message):
        model(**options)


def test_simulate_respects_cgroup_limits(tmp_path, monkeypatch):
    monkeypatch.setattr(parallel, "_CPU_QUOTA_FILE", tmp_path / "cpu.max")
    monkeypatch.setattr(memory, "_CGROUP_ROOT", tmp_path)
    (tmp_path / "cpu.max").write_text("max 100000\n")
    (tmp_path / "memory.max").write_text("max\n")
    assert parallel.get_cpu_count() >= 1
    assert memory.get_available_memory() > 60e6
    (tmp_path / "cpu.max").write_text("50000 100000\n")
    (tmp_path / "memory.max").write_text("60000000\n")
    assert parallel.get_cpu_count() == 1
    with pytest.raises(ValueError, match="MB is free"):
        ck.simulate(LOAN, scenarios=1_000_000)


@pytest.mark.parametrize(("loans", "scenarios"), [(100_000, 2000), (10, 500_000)])
def test_simulate_memory_within_estimate(loans, scenarios):
    portfolio, model = (
        make_heterogeneous_portfolio(loans) | {"pd": 0.001},
        ck.FryeJacobsLGD(sigma=0.2),
    )
    ck.simulate(LOAN, model, seed=0).contributions()  # compile first
    tracemalloc.start()
    try:
        result = ck.simulate(portfolio, model, scenarios, seed=4, threads=2, tail=0.999)
        result.summary(), result.contributions()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < _run._BYTES_PER_LOAN * loans + _run._BYTES_PER_SCENARIO * scenarios


@pytest.fixture
def default_interrupt_handler():
    """A shell's background job starts with interrupts ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize("threads", [1, 2])
def test_simulate_stops_on_interrupt(threads, default_interrupt_handler):
    batches = itertools.count()

    def loss(defaults):
        if next(batches) == 5:
            _thread.interrupt_main()
        return np.ones(len(defaults))

    portfolio = {"pd": np.full(100_000, 0.2), "elgd": 1, "ead": 1}  # over 300,000 batches
    with pytest.raises(KeyboardInterrupt):
        ck.simulate(portfolio, make_model(loss), 1_000_000, seed=5, threads=threads)
    for thread in threading.enumerate():
        if thread.name.startswith("creditkit"):  # one that the interrupt caught as it started
            thread.join(10)
            assert not thread.is_alive()
    assert next(batches) < 2000


def test_run_tasks_survives_interrupt_at_any_time():
    script = """
import _thread, signal, sys, time, types
from creditkit._numerics.parallel import run_tasks
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.setswitchinterval(1e-5)
tasks = [types.SimpleNamespace(work=1, number=i) for i in range(200)]
def work(task, stop):
    if task.number == run % 7:
        _thread.interrupt_main()
    time.sleep(0)
stopped = 0
for run in range(500):
    try:
        run_tasks(work, lambda _: None, tasks, 2)
    except KeyboardInterrupt:
        stopped += 1
print(stopped)
"""
    assert run_python(script).stdout.strip() == "500"


def test_simulate_propagates_model_error():
    with pytest.raises(ZeroDivisionError):
        ck.simulate(
            make_heterogeneous_portfolio(5000), make_model(lambda _: 1 / 0), seed=6, threads=2
        )


def test_progress_bar_in_notebook_is_erased():
    code = (
        "import os, creditkit as ck\n"
        "from creditkit._numerics import progress\n"
        "os.environ.pop('TQDM_DISABLE', None)\n"
        "progress.PROGRESS_DELAY_SECONDS = 1e-6\n"
        "result = ck.simulate({'pd': [0.02] * 100_000, 'elgd': 0.4, 'ead': 1})"
    )
    messages = []
    with run_kernel() as kernel:
        reply = kernel.execute_interactive(code, output_hook=messages.append, timeout=300)
    assert reply["content"]["status"] == "ok"
    assert "stream" not in [message["msg_type"] for message in messages]
    shown, *_, erased = (m["content"] for m in messages if m["msg_type"].endswith("display_data"))
    assert [message["msg_type"] for message in messages].count("display_data") == 1
    assert "Simulating" in shown["data"]["text/plain"]
    assert (erased["transient"], erased["data"]) == (shown["transient"], {"text/plain": ""})


def test_progress_bar_only_on_terminal():
    process = run_python(
        "import sys, creditkit as ck\n"
        "from creditkit._numerics import progress\n"
        "from creditkit.simulation import engine, default_sampling\n"
        "assert not default_sampling.find_defaults.signatures\n"
        "assert not {'matplotlib', 'ipywidgets', 'pandas'} & set(sys.modules)\n"
        "progress.PROGRESS_DELAY_SECONDS = 1e-6\n"
        "ck.simulate({'pd': [0.02] * 5000, 'elgd': 0.4, 'ead': 1})\n"
        "print('terminal', file=sys.stderr)\n"
        "sys.stderr.isatty = lambda: True\n"
        "with progress.show_progress(1, 'Simulating') as advance:\n"
        "    __import__('time').sleep(0.15), advance(1)"
    )
    redirected, terminal = process.stderr.split("terminal")
    assert redirected == ""
    assert "Simulating" in terminal
    assert process.stdout == ""


def test_simulate_without_cache_on_generic_cpu():
    process = run_python(
        "import creditkit as ck\n"
        "from creditkit.simulation.default_sampling import find_defaults\n"
        "assert find_defaults.stats.cache_path is None\n"
        "book = {'pd': [0.02] * 500, 'elgd': 1, 'ead': 1}\n"
        "print(ck.simulate(book, seed=0).losses.sum())",
        NUMBA_CACHE_LOCATOR_CLASSES="IPythonCacheLocator",  # finds no place for a module's cache
        NUMBA_CPU_NAME="generic",
    )
    portfolio = {"pd": [0.02] * 500, "elgd": 1, "ead": 1}
    assert float(process.stdout) == ck.simulate(portfolio, seed=0).losses.sum()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces ulimit -v")
def test_simulate_suggested_count_fits_ulimit():
    script = """
import re, psutil, creditkit as ck
book, process = {"pd": [3e-5, 0.001], "elgd": 0.5, "ead": [400, 1]}, psutil.Process()
simulate = ck.simulate
process.rlimit(psutil.RLIMIT_AS, (process.memory_info().vms + 520_000_000,) * 2)
try:
    simulate(book, scenarios=10**8, threads=2)
except ValueError as refusal:
    most = int(re.search(r"at most ([0-9,]+)", str(refusal))[1].replace(",", ""))
print(most, len(simulate(book, scenarios=most, threads=2, tail=0.999).contribution_table()))
"""
    max_count, rows = map(int, run_python(script).stdout.split())
    assert (max_count > 500_000, rows) == (True, 2)
