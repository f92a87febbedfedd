"""Study files. The format is described in docs/reference/file-format.md."""

from .header import Header, count_systems
from .study_file import StudyFile, checked_path

__all__ = ["Header", "StudyFile", "checked_path", "count_systems"]
