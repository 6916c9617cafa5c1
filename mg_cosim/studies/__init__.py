"""Many runs: controllers × seeds × varied settings."""

from mg_cosim.studies.folder import is_study
from mg_cosim.studies.outcome import Study, load_study
from mg_cosim.studies.running import study, write_study_report

__all__ = ["Study", "is_study", "load_study", "study", "write_study_report"]
