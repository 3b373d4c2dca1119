"""`load_result` on results that each release pickled, against the figures that the release gave.

`results/COMMIT.pickle.gz` holds simulations, curves and numbers as (class name, figures, pickle).
`results/COMMIT-kinds.pickle.gz` holds every other kind as ({expression: value}, pickle).
"""

import gzip
import io
import pickle
from pathlib import Path

import numpy as np
import pytest
from directories import RELEASE_COMMITS

import creditkit as ck


def read_fixture(name):
    path = Path(__file__).with_name("results") / f"{name}.pickle.gz"
    return pickle.loads(gzip.decompress(path.read_bytes()))


@pytest.mark.filterwarnings("ignore::creditkit.FewScenariosWarning")
@pytest.mark.parametrize("commit", RELEASE_COMMITS)
def test_load_result_restores_simulations_and_curves(commit, tmp_path):
    _, rows = read_fixture(commit)
    assert {"Simulation", "LossCurve", "Estimate"} <= {row[0] for row in rows}
    for class_name, expected, content in rows:
        (tmp_path / "result.pickle").write_bytes(content)
        result = ck.load_result(tmp_path / "result.pickle")
        if class_name == "Simulation":
            actual = [*result.summary(0.8)["estimate"], result.exposure, result.z[7]]
            expected = expected[:5] + expected[-2:]  # the contributions lie between
        elif class_name == "LossCurve":
            actual = [*result.risk(0.99), result.loss(1.0), result.lgd(1.0)]
        else:
            actual = [result]
        assert actual == pytest.approx(expected, rel=1e-9), class_name
        assert repr(result)


@pytest.mark.filterwarnings("ignore::creditkit.FewScenariosWarning")
@pytest.mark.parametrize("commit", RELEASE_COMMITS)
def test_load_result_restores_every_kind(commit):
    rows = read_fixture(f"{commit}-kinds")
    assert len(rows) >= 16
    for kind, (figures, content) in rows.items():
        result = ck.load_result(io.BytesIO(content))
        for expression, expected in figures.items():
            actual = np.asarray(eval(expression, {"r": result}), float)
            np.testing.assert_allclose(actual, expected, rtol=1e-7, err_msg=f"{kind}: {expression}")
        assert repr(result)


def test_loaded_simulation_rejects_contributions():
    result = ck.load_result(io.BytesIO(read_fixture("f5db5d9-kinds")["sim"][1]))
    with pytest.raises(ValueError, match="simulate"):
        result.contributions(0.8)


@pytest.mark.parametrize("content", [b"", b"pd,elgd\n0.1,0.4\n", pickle.dumps([1.5] * 9)[:-9]])
def test_load_result_rejects_other_files(content, tmp_path):
    (tmp_path / "loans.csv").write_bytes(content)
    with pytest.raises(ValueError, match=r"loans\.csv is not a result pickled by creditkit"):
        ck.load_result(tmp_path / "loans.csv")
