"""Whether a requirement holds only because its condition never arose."""

from stlx.evaluation.run.plan import whole_plan
from stlx.explaining.margin import implications
from stlx.explaining.run import Run
from stlx.semantics.sides import HIGH
from stlx.syntax.formulas import Formula, subformulas


def unmet_condition(run: Run) -> Formula | None:
    """The left side of an `implies` that is true at no sample that the verdict reads."""
    if not (nodes := implications(run.formula)):
        return None
    run = run.turned(HIGH)  # Where it is missing, it may have been true.
    evaluation = run.evaluation_of(run.formula, verdict=True)
    program = evaluation.program
    read = {each.step: each.samples for each in whole_plan(program, evaluation.context, range(1))}
    for node in nodes:
        if node.key not in program.places:  # A sum reads its robustness, and not its verdict.
            continue
        samples, (condition, _) = read.get(program.places[node.key]), subformulas(node)
        if not samples or not (run.verdicts(condition, samples) > 0).any():
            return condition
    return None
