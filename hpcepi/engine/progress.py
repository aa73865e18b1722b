"""How far a study is: what its strategy wants, less what its shards hold."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from hpcepi.design.ranges import Range, count_runs
from hpcepi.errors import counted, listing
from hpcepi.helpers.display import say
from hpcepi.store.excerpt import in_groups
from hpcepi.store.folder import Folder
from hpcepi.store.ledger import Ledger
from hpcepi.store.runner import WorkMapper
from hpcepi.strategies.choice import strategy_of
from hpcepi.strategies.following import KnownRuns, OpenChains, follow
from hpcepi.strategies.interface import Strategy
from hpcepi.study.spec import Study

_NAMED_GAPS = 3


@dataclass
class Progress:
    """It counts the stages that are decided so far. Once those are run, a strategy may want more."""

    ledger: Ledger
    strategy: Strategy
    open_chains: OpenChains  # from which a run goes on
    targets: dict[int, int] = field(default_factory=dict)  # the replicates that each point should have
    missing: list[Range] = field(default_factory=list)  # in the order of the points
    points_falling_short: list[int] = field(default_factory=list)  # finished, but without reaching the strategy's aim

    @property
    def study(self) -> Study:
        return self.ledger.study

    @property
    def folder(self) -> Folder:
        return self.ledger.folder

    @property
    def total(self) -> int:
        return sum(self.targets.values())

    @property
    def done(self) -> int:
        return self.total - count_runs(self.missing)

    def duty_of(self, task: list[Range]) -> list[Range]:
        """What a task that was given these ranges must finish. If stages may follow, that is all of its points."""
        if not self.strategy.has_later_stages:
            return task
        points = dict.fromkeys(runs.point for runs in task)
        return [Range(point, 0, self.targets[point]) for point in points]

    def describe_missing(self) -> str:
        gaps = [f"point {gap.point} replicates {gap.start} to {gap.stop - 1}" for gap in self.missing]
        examples = listing(gaps, _NAMED_GAPS)
        missing = count_runs(self.missing)
        total = counted(self.total, "replicate")
        return f"{missing:,} of {total} are missing: {examples}."


def find_progress(strategy: Strategy, ledger: Ledger) -> Progress:
    """Follow every chain as far as the shards reach.

    This is the one place where the missing ranges are worked out, for `run`, `status`, `submit` and gather alike.
    """
    progress = Progress(ledger, strategy, OpenChains(strategy))
    for point, known in _known_runs(strategy, ledger):
        positions = [follow(strategy, stage, known) for stage in strategy.first_stages(point)]
        progress.targets[point] = max(position.stage.runs.stop for position in positions)
        if any(position.falls_short for position in positions):
            progress.points_falling_short.append(point)
        for position in positions:
            progress.missing += position.missing
            progress.open_chains.add(position, known)
    return progress


def _known_runs(strategy: Strategy, ledger: Ledger) -> Iterator[tuple[int, KnownRuns]]:
    """For each point in turn. Values are read only if the strategy watches any, and a few points at a time."""
    if not strategy.watched_outcomes:
        for point in ledger.points:
            yield point, KnownRuns(list(ledger.pieces_of(point)))
        return
    reach = {point: ledger.reach(point) for point in ledger.points}
    for group in in_groups(reach, columns=len(ledger.study.layout.outcomes)):
        outcomes = ledger.excerpt(group).read().outcomes
        for place, point in enumerate(group):
            values = outcomes[place, strategy.watched_outcomes, : reach[point]]
            yield point, KnownRuns(list(ledger.pieces_of(point)), values)


def read_progress(folder: Folder, study: Study, points: range | None = None) -> Progress:
    """Of these points, or all, under the study's own strategy. Nothing is written."""
    return find_progress(strategy_of(study), Ledger(folder, study, points))


def take_stock(folder: Folder, study: Study, runner: WorkMapper | None = None) -> Progress:
    """As `read_progress`, but damaged and foreign shards are moved out of the way, and the user is told."""
    ledger = Ledger(folder, study, runner=runner)
    for message in ledger.set_aside():
        say(message)
    return find_progress(strategy_of(study), ledger)
