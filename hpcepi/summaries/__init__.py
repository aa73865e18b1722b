"""Statistics and histograms along the last axis of an array, in which NaN stands for no value."""
