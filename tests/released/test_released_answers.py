"""An answer that a release accepted is still accepted."""

import json
from pathlib import Path

import numpy as np
import pytest

from creditkit.course import keys

RECORDS = sorted(Path(__file__).with_name("answers").glob("*.json"))


@pytest.mark.slow
@pytest.mark.parametrize("record", RECORDS, ids=lambda path: path.stem)
def test_problems_keep_released_answers(record):
    for name, released_trials in json.loads(record.read_bytes()).items():
        problem_id, _, student_id = name.partition(" ")
        problem = keys.get_problem(problem_id)
        if student_id:
            problem = problem.draw_variant(problem_id, student_id)
        assert any(
            all(
                actual == pytest.approx(np.array(expected), rel=1e-4)
                for actual, expected in zip(accepted, released_trials, strict=True)
            )
            for accepted in problem.accepted_answers
        ), name
