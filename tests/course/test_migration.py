"""The rewriting of import paths that no longer exist."""

import pytest

import creditkit as ck
from creditkit.course import keys
from creditkit.course.migration import migrate_imports


@pytest.mark.parametrize(
    "source",
    [
        "from creditkit.models.valuation import risk_neutral_pd as result",
        "from creditkit.models.valuation import (\n    risk_neutral_pd as result,\n)",
        "from creditkit.models import valuation\nresult = valuation.risk_neutral_pd",
        "from creditkit.models import (basel,\n valuation as v)\nresult = v.risk_neutral_pd",
        "if 1:\n    from creditkit.models import lgd, valuation as v\nresult = v.risk_neutral_pd",
        "import creditkit.models.valuation as v\nresult = v.risk_neutral_pd",
        "import creditkit as ck\nresult = ck.models.valuation.risk_neutral_pd",
    ],
)
def test_migrate_imports_handles_each_import_form(source):
    namespace = {}
    exec(migrate_imports(source), namespace)
    assert namespace["result"] is ck.recovery.risk_neutral_pd


@pytest.mark.parametrize(
    "source",
    [
        "from creditkit.data import (\n    reading,\n    sample_path,\n)",
        "from creditkit.simulation import Book  # creditkit.simulation.models",
        "from mycreditkit.models.basel import x\nblock.models.lgd",
    ],
)
def test_migrate_imports_keeps_current_code(source):
    assert migrate_imports(source) == source


def test_instructor_key_with_old_import_loads(tmp_path):
    (tmp_path / "keys").mkdir()
    (tmp_path / "keys" / "lecture_17.py").write_text(
        "from creditkit.numerics.checks import FloatArray\n"
        "from creditkit.course.problems import Value\n"
        "PROBLEMS = {'17.1': Value(lambda: 3)}"
    )
    assert keys.get_problem("17.1", tmp_path).right == [3]
