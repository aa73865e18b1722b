"""Statistics and histograms along the last axis of an array, in which NaN stands for no value."""

from hpcepi.summaries.histograms import BINS, Span, count_in_bins  # noqa: F401 TEMPORARY
from hpcepi.summaries.statistics import summarise, surviving  # noqa: F401 TEMPORARY
