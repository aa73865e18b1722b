"""A search as the engine sees it. What loads numba is imported late."""

from msgspec.structs import replace

from hpcepi.design.stages import Plan
from hpcepi.errors import counted
from hpcepi.methods.fitting.method import StagedMethod
from hpcepi.methods.fitting.outcome import FitOutcome
from hpcepi.methods.interface import Cost, Trial
from hpcepi.methods.search.schedule import SearchContext, expect_rounds
from hpcepi.methods.search.spec import Search


class SearchMethod(StagedMethod[SearchContext]):
    heading = "[search]"
    noun = "search"

    def __init__(self, search: Search) -> None:
        self.search = search

    def plan(self, context: SearchContext) -> Plan[FitOutcome]:
        from hpcepi.methods.search.rounds import plan_search

        return plan_search(self.search, context)

    def cost(self, context: SearchContext, trial: Trial) -> Cost:
        from hpcepi.methods.search.rounds import estimate_cost

        return estimate_cost(self.search, context, trial)

    def describe(self, context: SearchContext) -> str:
        search = self.search
        rounds = expect_rounds(search, context)
        runs = [one.points * one.replicates for one in rounds]
        ending = (
            "" if search.budgets else " It stops when more runs no longer pay, which may take several times as many."
        )
        points = "The answer is" if search.most_answers == 1 else f"Up to {search.most_answers} points are"
        advice = ""
        if context.check == context.draws and search.most_answers * context.check > sum(runs):
            advice = (
                " That is one for each draw. For a shorter check, give fewer draws, as from a fit with less effort."
            )
        return (
            f"The {search.question} is sought with an emulator, in {len(rounds)} rounds of up to "
            f"{counted(max(runs), 'run')}, and {sum(runs):,} in all.{ending} {points} then checked with "
            f"{counted(context.check, 'new run')}{' each' if search.most_answers > 1 else ''}.{advice}"
        )

    def conclude(self, outcome: FitOutcome, evaluations: int, failures: int, first_error: str) -> FitOutcome:
        assert outcome.findings
        return replace(
            outcome, findings=replace(outcome.findings, first_error=outcome.findings.first_error or first_error)
        )
