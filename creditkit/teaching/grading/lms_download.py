"""Sort a bulk download from Moodle or Canvas into nbgrader's `submitted` directory.

The file names follow Moodle's `mod/assign/classes/downloader.php` and Canvas's
`lib/content_zipper.rb`. Both systems return a feedback file whose name starts in the same way.
"""

from __future__ import annotations

import re
import unicodedata
import zipfile
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

from ...course.course_directory import write_missing_files
from ...course.drawn import normalize_student_id
from ...exceptions import CourseError
from .assignment import Assignment
from .course import UNGRADED_NOTE_PREFIX, hash_values, sync_directory
from .execution import MEGABYTE
from .lms_gradebook import LmsGradebook
from .roster import LmsParticipant
from .submission import ZIP_ERRORS, is_visible_relative_path, list_files, read_zip_member

# "Ann Lee_123_assignsubmission_file/a.ipynb". Older versions have "_file_/" or "_file_".
_MOODLE_SUBMISSION_PATH_PATTERN = re.compile(
    r"(?:^|/)(?P<prefix>(?P<name>[^/]*?)_(?P<id>\d+)_assignsubmission_[a-z]+(?:_?/|_))(?P<file>.+)"
)
# "leeann_LATE_123_4567_a.ipynb", where 4567 is the attachment, or "leeann_123_text.html".
_CANVAS_SUBMISSION_PATH_PATTERN = re.compile(
    r"(?:^|/)(?P<prefix>(?!anon_)(?P<name>[^/]*?)_(?P<late>LATE_|late_)?(?P<id>\d+)_"
    r"(?:(?P<attachment>\d+)_|(?=(?:text|link)\.html$)))(?P<file>[^/]+)$"
)


@dataclass
class _StudentUpload:
    """One student's part of a download."""

    participant: LmsParticipant
    members: dict[str, zipfile.ZipInfo] = field(default_factory=dict)  # by file name


def import_gradebook(assignment: Assignment, gradebook: LmsGradebook) -> None:
    """Add the students of `gradebook` to the assignment's roster."""
    participants = gradebook.list_participants()
    known_ids = {participant.lms_id for participant in assignment.roster.values()}
    if known_ids and known_ids.isdisjoint(gradebook.student_rows):
        raise CourseError(f"--gradebook has none of the students imported for {assignment.name}")
    for participant in participants:
        stored = assignment.roster[_register_participant(assignment, participant)]
        stored.name = participant.name
        stored.aliases = participant.aliases
        stored.grade = participant.grade
        if not gradebook.is_canvas:
            stored.status = participant.status


def import_submissions_zip(
    assignment: Assignment, path: Path, gradebook: LmsGradebook | None
) -> list[str]:
    """Unpack each student's files from the zip file `path`, and return notes on any other files.

    A student's earlier files are backed up.
    """
    try:
        with zipfile.ZipFile(path) as archive:
            filenames = [f"{name}.ipynb" for name in assignment.templates]
            uploads, notes = _group_zip_members_by_student(archive, filenames)
            if not uploads:
                raise CourseError(
                    f"--submissions {path} has no file named as Moodle or Canvas names them"
                )
            if gradebook and uploads.keys().isdisjoint(gradebook.student_rows):
                raise CourseError(f"--submissions {path} has none of the students in --gradebook")
            for participant in assignment.roster.values():
                participant.is_in_download = participant.lms_id in uploads
            for upload in uploads.values():
                notes += _import_student_upload(assignment, archive, upload)
    except CourseError:
        raise
    except ZIP_ERRORS as error:
        raise CourseError(f"--submissions {path} cannot be read as a zip file: {error}") from error
    return notes


def _group_zip_members_by_student(
    archive: zipfile.ZipFile, expected_filenames: Collection[str]
) -> tuple[dict[str, _StudentUpload], list[str]]:
    """Group the files of `archive` by the LMS's ID, with a note on each that belongs to nobody."""
    matches = []
    notes = []
    for member in archive.infolist():
        name = member.filename
        if not member.flag_bits & 0x800:  # UTF-8 that is not declared, which Python read as CP437
            name = name.encode("cp437", "replace").decode(errors="replace")
        if member.is_dir() or name.startswith("__MACOSX/"):
            continue
        match = _MOODLE_SUBMISSION_PATH_PATTERN.search(
            name
        ) or _CANVAS_SUBMISSION_PATH_PATTERN.search(name)
        # nbgrader would take a student's own timestamp.txt for the time of submission.
        if match and match["file"] == "timestamp.txt":
            continue
        if match and is_visible_relative_path(match["file"]):
            matches.append((match.groupdict(), member))
        elif is_visible_relative_path(name):
            notes.append(
                f"{UNGRADED_NOTE_PREFIX}: {name} in the download is not named for a student"
            )

    uploads: dict[str, _StudentUpload] = {}
    for fields, member in sorted(matches, key=lambda pair: int(pair[0].get("attachment") or 0)):
        participant = LmsParticipant(fields["id"], fields["name"])
        upload = uploads.setdefault(fields["id"], _StudentUpload(participant))
        upload.participant.status = "late" if fields.get("late") else ""
        upload.participant.feedback_prefix = fields["prefix"].replace("_onlinetext", "_file")
        filename = fields["file"]
        if fields.get("attachment"):
            # Canvas adds "-1", "-2" and so on to a file that is submitted again. The last counts.
            original = re.sub(r"-\d+(?=\.\w+$)", "", filename)
            if original in upload.members or original in expected_filenames:
                filename = original
        upload.members[filename] = member
    return uploads, notes


def _import_student_upload(
    assignment: Assignment, archive: zipfile.ZipFile, upload: _StudentUpload
) -> list[str]:
    """Replace a student's submitted files, unless the download has the same ones as the last."""
    student_id = _register_participant(assignment, upload.participant)
    stored = assignment.roster[student_id]
    stored.is_in_download = True
    stored.feedback_prefix = upload.participant.feedback_prefix
    if "assignsubmission" not in stored.feedback_prefix:
        stored.status = upload.participant.status
    files = {}
    notes = []
    remaining_size = assignment.course.executor.submission_limit * MEGABYTE
    for name, member in sorted(upload.members.items(), key=lambda item: item[1].file_size):
        remaining_size -= member.file_size
        if remaining_size >= 0:
            files[name] = read_zip_member(archive, member)
        else:
            notes.append(f"{student_id}: not unpacked, beyond MarkChecks.submission_limit: {name}")
    digest = hash_values(files)
    directory = assignment.get_directory("submitted", student_id)
    if digest != stored.files_digest or not directory.is_dir():
        previous = {name: path.read_bytes() for name, path in list_files(directory).items()}
        backup = assignment.lms_directory / "replaced" / student_id
        write_missing_files(backup / hash_values(previous)[:8], previous)
        directory.mkdir(parents=True, exist_ok=True)
        # If the process is killed here, the next import must not take the directory for complete.
        stored.files_digest = ""
        assignment.save_roster()
        sync_directory(directory, files)
        stored.files_digest = digest
    return notes


def _register_participant(assignment: Assignment, participant: LmsParticipant) -> str:
    """Return nbgrader's ID for `participant`, who is added to the roster if they are new."""
    roster = assignment.roster
    for student_id, known in roster.items():
        if known.lms_id == participant.lms_id:
            return student_id
    existing = assignment.list_submitted_ids()
    existing += [student.id for student in assignment.course.gradebook.students]
    existing_by_key = {normalize_student_id(student_id): student_id for student_id in existing}
    keys = map(normalize_student_id, participant.aliases)
    student_id = next((existing_by_key[key] for key in keys if key in existing_by_key), "")
    if not student_id:
        preferred = next(iter(participant.aliases), f"{participant.name:.40}_{participant.lms_id}")
        student_id = re.sub(r"[^\w@.+-]+|^\.", "_", unicodedata.normalize("NFC", preferred))[:60]
    if normalize_student_id(student_id) in map(normalize_student_id, roster):
        student_id = f"{student_id}_{participant.lms_id}"
    roster[student_id] = participant
    return student_id
