"""All that a leader has to do: the fits that its points lack, and the replicates that follow them."""

import math
from collections import deque
from functools import cached_property
from typing import TYPE_CHECKING

from hpcepi.design.ranges import Range
from hpcepi.design.stages import PlanProgress
from hpcepi.engine.messages import Order, Report, SlotWork
from hpcepi.engine.progress import Progress, read_progress
from hpcepi.engine.ranges import RangeQueue
from hpcepi.engine.team import Team
from hpcepi.helpers.display import ProgressDisplay
from hpcepi.models.loaded import LoadedModel
from hpcepi.store.fits import join_progress, unfitted_points

if TYPE_CHECKING:
    from hpcepi.engine.stages import OpenFit


class Agenda:
    """Of the points of `progress`, it takes the replicates in `duty`, or else all.

    With a team the duty is of one point, and the other tasks have the same.
    """

    def __init__(self, progress: Progress, duty: list[Range] | None = None, team: Team | None = None) -> None:
        self.study = progress.study
        self.folder = progress.folder
        self._duty = duty or []
        self._team = team
        self.missing = progress.missing if duty is None else progress.ledger.not_held(progress.duty_of(duty))
        if self.study.search:  # its stages make all its runs
            self.missing = []
        points = progress.ledger.points if duty is None else [runs.point for runs in duty]
        self.unfitted = unfitted_points(self.folder, self.study, points)
        self._unbegun = deque(self.unfitted)
        self._fits: list[OpenFit] = []
        self._has_advanced = False

        # The replicates of a point wait for its fit, which points with the same values share.
        keys = self.study.points.keys
        self._after_fit: dict[str, list[Range]] = {keys[point]: [] for point in self.unfitted}
        ready: list[Range] = []
        for runs in [] if team else self.missing:
            self._after_fit.get(keys[runs.point], ready).append(runs)
        self.ranges = RangeQueue(ready, {} if team else progress.open_plans, self.study.replicates_at_once)

    @property
    def is_done(self) -> bool:
        """Whether nothing is left to deal out, once the open orders are back."""
        waits_for_team = self._team and self.missing and not self.ranges.failures
        return not (self._unbegun or self._fits or self.ranges.waiting or waits_for_team)

    @property
    def has_advanced(self) -> bool:
        return self._has_advanced or self.ranges.done > 0 or any(fit.has_advanced for fit in self._fits)

    @cached_property
    def _model(self) -> LoadedModel:
        return self.study.load_model()

    def open_first_fit(self) -> None:
        """That loads numba, which takes about as long as the workers do to start."""
        if self._unbegun:
            self._open_fit()

    def _open_fit(self) -> "OpenFit":
        from hpcepi.engine.stages import OpenFit

        self._fits.append(OpenFit(self.folder, self.study, self._model, self._unbegun.popleft(), self._team))
        return self._fits[-1]

    def deal(self, last: Report, workers: int) -> Order | None:
        """Return an order for the worker that has sent this report, if there is anything to do just now."""
        seconds = self.ranges.slice_seconds(workers)
        if slot_work := self._deal_slots(workers, last.has_lanes):
            return Order([], seconds, slot_work)
        self._close_finished_fits()
        if self._team and self.missing and not self._fits and not self.ranges.waiting and not self.ranges.failures:
            self._claim_replicates(self._team)
        while self.ranges.waiting:
            if ranges := self.ranges.deal(self.ranges.order_size(last, workers, seconds)):
                return Order(ranges, seconds)
        return None

    def _deal_slots(self, workers: int, has_lanes: bool) -> SlotWork | None:
        """Another fit is begun only when those under way have nothing to give."""
        for_one_fit = math.ceil(workers / max(len(self._fits) + len(self._unbegun), 1))
        for fit in self._fits:
            if slot_work := fit.deal(for_one_fit, has_lanes=has_lanes):
                return slot_work
        while self._unbegun:
            if slot_work := self._open_fit().deal(for_one_fit, has_lanes=has_lanes):
                return slot_work
        return None

    def _close_finished_fits(self) -> None:
        for fit in [fit for fit in self._fits if fit.is_finished]:
            self._fits.remove(fit)
            self._has_advanced = True
            self.ranges.add(self._after_fit.pop(self.study.points.keys[fit.point]))

    def _claim_replicates(self, team: Team) -> None:
        """The shards say what the other tasks have finished."""
        if not team.may_look():
            return
        stop = self._read_missing()
        if not self.missing:
            return
        share = team.claim(f"runs-{stop}", stop, is_open=lambda share: bool(self._missing_in(share)))
        if share:
            self._read_missing()  # its last holder may just have saved it
            self.ranges.add(self._missing_in(share))

    def _read_missing(self) -> int:
        """Returns where the point's present stage ends."""
        point = self._duty[0].point
        progress = read_progress(self.folder, self.study, range(point, point + 1))
        duty = progress.duty_of(self._duty)
        missing = progress.ledger.not_held(duty)
        self._has_advanced |= missing != self.missing
        self.missing = missing
        return duty[-1].stop

    def _missing_in(self, share: range) -> list[Range]:
        parts = [Range(runs.point, max(runs.start, share.start), min(runs.stop, share.stop)) for runs in self.missing]
        return [runs for runs in parts if runs.size > 0]

    def accept(self, order: Order | None, report: Report) -> None:
        """A worker's first report answers no order."""
        self.ranges.accept(report)
        if order and order.slot_work:
            for fit in self._fits:
                if fit.point == order.slot_work.point:
                    fit.accept(order.slot_work, report)
        self._close_finished_fits()

    def tend(self) -> None:
        """Call it several times a second."""
        for fit in self._fits:
            fit.save_if_due()
        if self._team:
            self._team.show_life()

    @property
    def holds_replicates(self) -> bool:
        """Whether it has claims that it can give up once the workers' shards are closed."""
        return bool(self._team and not self._fits and self._team.holds_any())

    def release_replicates(self) -> None:
        assert self._team
        self._team.release_all()

    def save(self) -> None:
        for fit in self._fits:
            fit.save()

    def show(self, display: ProgressDisplay) -> None:
        going = [fit for fit in self._fits if not fit.is_finished]
        if not going:
            display.update(self.ranges.done, self.ranges.total)
            return
        unbegun = [(PlanProgress(), -math.inf)] * len(self._unbegun)
        fits = join_progress(self.study, len(self.unfitted), [*((fit.progress, fit.best) for fit in going), *unbegun])
        of_points = (
            f"{fits.done:,} of {fits.total:,} {'searches' if self.study.search else 'fits'} are done; "
            if fits.total > 1
            else ""
        )
        display.show(fits.share_done, of_points + fits.describe_stage())
