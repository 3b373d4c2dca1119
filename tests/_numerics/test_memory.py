"""A calculation that would not fit in memory is rejected before it starts."""

import re
import sys

import psutil
import pytest

import creditkit as ck
from creditkit._numerics import memory
from creditkit.credit_lines import synthetic_panel
from creditkit.recovery import CreditLattice
from creditkit.workout import survival_test, synthetic_workouts

GB = 10**9


@pytest.fixture
def write_cgroup_file(tmp_path, monkeypatch):
    """Write the files of a fake cgroup, hub/student, on a machine with 64 GB free."""
    monkeypatch.setattr(memory, "_CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(memory, "_CGROUP_MEMBERSHIP_FILE", tmp_path / "cgroup")
    machine = psutil.virtual_memory()._replace(available=64 * GB)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: machine)

    def write(name, text):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")

    write("cgroup", "4:memory:/hub/student\n0::/hub/student")
    return write


@pytest.mark.parametrize("group", ["", "hub/", "hub/student/"])
@pytest.mark.parametrize(
    ("version", "limit", "in_use"),
    [("", "memory.max", "anon"), ("memory/", "memory.limit_in_bytes", "total_rss")],
)
def test_available_memory_respects_cgroup(write_cgroup_file, group, version, limit, in_use):
    write_cgroup_file("memory.max", "max")
    assert memory.get_available_memory() == 64 * GB
    write_cgroup_file(version + group + limit, 12 * GB)
    write_cgroup_file(f"{version}{group}memory.stat", f"file {GB}\n{in_use} {10 * GB}")
    assert memory.get_available_memory() == 2 * GB


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces ulimit -v")
def test_suggested_size_fits_ulimit():
    process, rate = psutil.Process(), ck.Vasicek(pd=0.03, rho=0.12)
    before = process.rlimit(psutil.RLIMIT_AS)
    process.rlimit(psutil.RLIMIT_AS, (process.memory_info().vms + GB // 5, before[1]))
    try:
        with pytest.raises(ValueError, match="size=100,000,000 needs about") as error:
            rate.rvs(10**8)
        max_count = int(re.search(r"at most ([\d,]+)", str(error.value))[1].replace(",", ""))
        assert len(rate.rvs(max_count, seed=0)) == max_count > 10**6
    finally:
        process.rlimit(psutil.RLIMIT_AS, before)


@pytest.mark.parametrize(
    "request_",
    [
        lambda: ck.Vasicek(pd=0.03, rho=0.12).rvs(10**10),
        lambda: ck.FinitePortfolio(n=10, pd=0.03, elgd=0.4, rho=0.12).rvs((10**5, 10**5)),
        lambda: ck.synthetic_book(10**7),
        lambda: synthetic_workouts(firms=10**9),
        lambda: synthetic_workouts(first_year=0, last_year=9000),
        lambda: synthetic_panel(years=4000),
        lambda: survival_test(None, {}, banks=10**10),
        lambda: survival_test(None, {}, cases=range(1, 10**10)),
        lambda: CreditLattice(pd=0.01, years=3, states=10**5),
    ],
)
def test_generators_reject_oversized_requests(request_, monkeypatch):
    monkeypatch.setattr(memory, "get_available_memory", lambda: GB)
    with pytest.raises(ValueError, match=r"needs about [\d,]+ MB"):
        request_()
