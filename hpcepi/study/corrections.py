"""Whether a fault that has since been corrected may have touched a stored study. Such a folder is not extended."""

from hpcepi.study import format_1, format_2
from hpcepi.study.spec import Study


def describe_corrected(study: Study) -> str:
    """Say what an earlier release has done wrongly, or return ""."""
    return format_1.describe_misreading(study) or format_2.describe_fault(study)
