"""Record the right answer to each problem of a release.

    python tests/released/record_answers.py CHECKOUT > tests/released/answers/COMMIT.json

A problem with drawn inputs is also recorded for three student IDs, as "PROBLEM STUDENT".
"""

import importlib
import json
import sys
from pathlib import Path

STUDENT_IDS = ("ada01", "gil07", "20270113")


def collect_answers(checkout):
    answers = {}
    for path in sorted(checkout.glob("solutions/keys/lecture_*.py")):
        key = importlib.import_module(f"creditkit.course.keys.{path.stem}")
        for problem_id, problem in key.PROBLEMS.items():
            if not hasattr(problem, "right"):
                continue
            answers[problem_id] = [trial.tolist() for trial in problem.right]
            for student_id in STUDENT_IDS if problem.choices else ():
                trials = problem.draw_variant(problem_id, student_id).right
                answers[f"{problem_id} {student_id}"] = [trial.tolist() for trial in trials]
    return answers


if __name__ == "__main__":
    sys.path.insert(0, sys.argv[1])
    answers = collect_answers(Path(sys.argv[1]))
    rows = [f" {json.dumps(name)}: {json.dumps(trials)}" for name, trials in answers.items()]
    print("{\n" + ",\n".join(rows) + "\n}")
