"""The leader's loop for fits, which come before their points' replicates. Each finished stage is on disk at once."""

from collections import deque
from collections.abc import Iterable
from typing import TYPE_CHECKING

from hpcepi.engine.messages import Answer, FitOrder, Prepare, Report
from hpcepi.engine.pool import WorkerPool
from hpcepi.errors import counted
from hpcepi.helpers.display import ProgressDisplay, say, showing_progress
from hpcepi.store.fits import unfitted_points
from hpcepi.store.folder import Folder
from hpcepi.study.models import load_stored_model
from hpcepi.study.spec import Study

if TYPE_CHECKING:
    from hpcepi.engine.point_fit import PointFit


class Fitting:
    """The fits that these points still lack."""

    def __init__(self, folder: Folder, study: Study, points: Iterable[int]) -> None:
        self._folder = folder
        self._study = study
        self.points = unfitted_points(folder, study, points)
        self.stages_done = 0
        self._unbegun = deque(self.points)
        self._going: list[PointFit] = []

    def run(self, pool: WorkerPool, *, quiet: bool) -> None:
        if not self.points:
            return
        assert self._study.fit
        pool.start_all()
        for worker in pool.workers:
            pool.send(worker, Prepare(self._folder.path.absolute()))
        if not quiet:
            parameters = counted(len(self._study.fit.priors), "parameter")
            points = counted(len(self.points), "point")
            say(f"{self._study.name}: fitting {parameters} at {points} on {counted(len(pool.workers), pool.noun)}.")
        self._model = load_stored_model(self._study)
        with showing_progress(quiet) as display:
            self._deal_out(pool, display)

    def _deal_out(self, pool: WorkerPool, display: ProgressDisplay) -> None:
        """At its end every worker is idle."""
        idle: deque[int] = deque()
        busy: dict[int, tuple[PointFit, int]] = {}  # by worker, the fit and the first slot that it has
        self._with_waiting_slots()  # while the workers start
        while self._going or self._unbegun or len(idle) < len(pool.workers):
            received = pool.receive()
            if received and isinstance(received.reply, Report):  # a worker is ready
                if received.reply.notice:
                    display.tell_once(received.reply.notice)
                idle.append(received.worker)
            elif received:
                assert isinstance(received.reply, Answer)
                fit, first_slot = busy.pop(received.worker)
                self.stages_done += fit.accept(first_slot, received.reply.result)
                idle.append(received.worker)
            while idle and (fit_at_hand := self._with_waiting_slots()):
                job = fit_at_hand.deal(self._workers_for_one_fit(len(pool.workers)))
                worker = idle.popleft()
                pool.send(worker, FitOrder(fit_at_hand.point, fit_at_hand.number, job))
                busy[worker] = (fit_at_hand, job.first_slot)
            self._going = [fit for fit in self._going if fit.stage]
            self._show(display)

    def _with_waiting_slots(self) -> "PointFit | None":
        """Another point is begun only when those under way have nothing to give."""
        from hpcepi.engine.point_fit import PointFit  # loads numba

        while True:
            waiting = next((fit for fit in self._going if fit.waiting), None)
            if waiting or not self._unbegun:
                return waiting
            self._going.append(PointFit(self._folder, self._study, self._model, self._unbegun.popleft()))

    def _workers_for_one_fit(self, workers: int) -> int:
        return -(-workers // (len(self._going) + len(self._unbegun)))

    def _show(self, display: ProgressDisplay) -> None:
        headways = [fit.stage.headway for fit in self._going if fit.stage]
        if not headways:
            return
        finished = len(self.points) - len(headways) - len(self._unbegun)
        share_done = (finished + sum(headway.share_done for headway in headways)) / len(self.points)
        of_points = f"{finished:,} of {len(self.points):,} fits are done; " if len(self.points) > 1 else ""
        display.show(share_done, of_points + headways[0].note)
