"""Grading, from a download of submissions to a gradebook, on top of nbgrader.

Read the modules in the order in which a submission passes through them:

- `nbgrader_course` writes the course, and `assignment` loads one assignment as it was released.
  `template` describes the cells of its notebooks.
- `lms_download` sorts a download from Moodle or Canvas into `submitted/`.
- `submission` finds a student's notebook, and `repair` restores its graded cells.
- `execution` runs it. `kernel` is the process that does so, and `sandbox` confines that process.
- `verdicts` judges the answers outside the kernel, and `autograder` stores the scores.
- `results` reads them back for `feedback`, `export` and `lms_gradebook`.

`commands` is the command line, and `nbgrader_plugins` connects nbgrader's commands to this code.
Each stored result carries a hash of its inputs, so a run rebuilds exactly what is out of date.
"""
