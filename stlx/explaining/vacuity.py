"""Whether a requirement holds only because its condition never arose."""

from stlx.evaluation.run.plan import whole_plan
from stlx.explaining.run import Run
from stlx.semantics.operators import IMPLIES
from stlx.syntax.formulas import Formula, subformulas
from stlx.syntax.node import walk


def unmet_condition(run: Run) -> Formula | None:
    """The left side of an `implies` that is true at no sample that the verdict reads."""
    pairs = {f.operands: f for f in walk(run.formula, subformulas) if f.operator is IMPLIES}
    # An `iff` is an implication each way, and asks something of either value.
    implications = [f for (left, right), f in pairs.items() if (right, left) not in pairs]
    if not implications:
        return None
    evaluation = run.evaluation_of(run.formula, verdict=True)
    program = evaluation.program
    read = {each.step: each.samples for each in whole_plan(program, evaluation.context, range(1))}
    for node in implications:
        samples, (condition, _) = read.get(program.places[node.key]), subformulas(node)
        if not samples or not (run.verdicts(condition, samples) > 0).any():
            return condition
    return None
