"""A worker's first look at a part, for what must be known of all points before any can be packed."""

from dataclasses import dataclass

from hpcepi.store.excerpt import Excerpt
from hpcepi.store.gather.trajectories import Stretch, locate_stretches
from hpcepi.summaries.histograms import Span


@dataclass(frozen=True)
class Survey:
    spans: list[Span]  # of the outcomes and then of the derived values, from which the shared bins follow
    stretches: list[Stretch]  # from which each trajectory's place in results.h5 follows


def survey_part(excerpt: Excerpt) -> Survey:
    runs = excerpt.read()
    columns = [*runs.outcomes.swapaxes(0, 1), *runs.derived.T]
    spans = []
    for column in columns:
        span = Span()
        span.include(column)
        spans.append(span)
    return Survey(spans, locate_stretches(excerpt))
