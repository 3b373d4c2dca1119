"""The students of an assignment as a learning management system (LMS) knows them."""

from __future__ import annotations

from dataclasses import dataclass, field

EXEMPTIONS = ("EX", "N/A")  # as Canvas writes them


@dataclass
class LmsParticipant:
    """One student in an LMS. The defaults describe a student whom no LMS knows."""

    lms_id: str = ""
    name: str = ""
    # The student's other IDs, preferred first. Their numbers may be drawn from any of these.
    aliases: list[str] = field(default_factory=list)
    status: str = ""  # from Moodle's worksheet, or "late" from a Canvas file name
    grade: str = ""  # what the LMS's gradebook already has, if that is neither blank nor 0
    feedback_prefix: str = ""  # the start of a path in a zip file that the LMS gives to them
    files_digest: str = ""  # a hash of their files in the last download that had any
    is_in_download: bool = False
