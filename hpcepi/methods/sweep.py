"""A plain sweep: every point gets the replicates that the study asks for."""

from hpcepi.design.stages import Plan, Replicates
from hpcepi.methods.interface import PointContext, ReplicatesMethod


class Sweep(ReplicatesMethod):
    def plan(self, context: PointContext) -> Plan[bool]:
        yield Replicates(context.replicates, is_last=True)
        return False
