"""The search for a rule: the best few of each size are refined, and then given another term."""

from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np

from stlx.arrays import HostArray
from stlx.learning.channels import ResampledChannel
from stlx.learning.clauses import Clause, guarded_clauses, margins_of, plain_clauses, robustness_of
from stlx.learning.labelled import LabelledRuns
from stlx.learning.rules import Judge, LearntRule, Term
from stlx.learning.thresholds import ClauseGrid, Sorted, soft_verdicts, softness_for

_MOST_RUNS = 400
"""So many rank the grid of clauses. All runs judge the few that are chosen."""
_LEADING_CHANNELS = 3
"""A guarded clause has one of the channels that tell most alone, so pairs grow linearly."""
_WIDTH, _REFINED = 4, 2
"""How many rules of each size are kept, and how many have their windows moved off the grid."""
_CHOICES = 3
"""How many clauses of each size are tried in each place."""
_MOST_CACHED = 2**20
"""Clauses times runs."""
_CAUTION = 4.0
"""A term that another will join by `and` should miss few good runs, and for `or` few bad ones."""
_SHUFFLES = 199
_PLAIN_GAIN = 25.0
"""No noise saves so many nats for each comparison."""


class Beam:
    def __init__(
        self,
        runs: LabelledRuns,
        channels: list[ResampledChannel],
        rng: np.random.Generator,
        advance: Callable[[float], None],
    ) -> None:
        """`advance` is told what share of the work is done."""
        self.channels, self.rng, self.advance = channels, rng, advance
        self.judge = Judge(runs.labels, runs.weights, channels[0].values.shape[1])
        self.softness = softness_for(self.judge.runs)
        classes = [np.flatnonzero(runs.labels == label) for label in (False, True)]
        rarer, commoner = sorted(map(rng.permutation, classes), key=len)
        rarer = rarer[: _MOST_RUNS // 2]
        self.rows = np.sort(np.concatenate([rarer, commoner[: _MOST_RUNS - len(rarer)]]))
        labels = runs.labels[self.rows]
        self._stands_for = (np.bincount(runs.labels) / np.bincount(labels))[labels.astype(int)]
        self.table = ClauseGrid()
        cached = lru_cache(min(max(_MOST_CACHED // len(runs.labels), 16), 512))
        self._sorted, self._soft_verdicts = cached(self._evaluated), cached(self._with_the_guard)

    def _evaluated(self, clause: Clause) -> Sorted:
        is_flag = self.channels[clause.free.channel].is_flag
        return Sorted(robustness_of(clause, self.channels), is_flag)

    def best_rule(self, size: int) -> LearntRule:
        self._fill_the_table(size)
        pools: list[list[LearntRule]] = [[] for _ in range(size + 1)]
        for caution in 1, _CAUTION, 1 / _CAUTION:
            for term in self._best_terms(np.stack([self.judge.worth(caution)] * 2), size):
                pools[term.clause.comparisons].append(LearntRule((term,)))
        best: list[LearntRule] = []
        for count in range(1, size + 1):
            rules = self._refined(pools[count])
            best = sorted([*best, *rules], key=self.judge.cost)[:1]
            if best and np.array_equal(best[0].verdicts()[0], self.judge.labels):
                break  # A longer one could be no more right.
            # A first term that is poor alone may be the right half of two.
            for rule in [*rules, *pools[count][_CHOICES:]] if count == 1 else rules:
                for longer in self._extended(rule, size - count) if count < size else ():
                    pools[longer.comparisons].append(longer)
            self.advance(0.5 + count / size / 2)
        return self._pruned(best[0])

    def _pruned(self, rule: LearntRule) -> LearntRule:
        """Once its windows are off the grid, it may do as well with a comparison less."""
        shorter = [rule.without(slot) for slot in range(len(rule.terms)) if rule.are_ands]
        for slot, term in enumerate(rule.terms):
            if term.clause.guard is not None and not term.clause.is_until:
                bare = term.clause._replace(guard=None, level=0.0)
                shorter.append(rule.with_term(slot, term._replace(clause=bare)))
        if not shorter:
            return rule
        other = min(map(self._recut, shorter), key=self.judge.cost)
        if self.judge.misfit(other.verdicts()[:1]) <= self.judge.misfit(rule.verdicts()[:1]):
            return self._pruned(other)  # It is as right, if by a narrower margin.
        other = self._off_the_grid(other)
        return self._pruned(other) if self.judge.cost(other) < self.judge.cost(rule) else rule

    def _fill_the_table(self, size: int) -> None:
        channels, table = self.channels, self.table
        for at in range(len(channels)):
            table.add(plain_clauses(channels, at, self.rows))
            self.advance(0.1 * at / len(channels))
        if size > 1:
            merits = np.full(len(channels), -np.inf)
            of_clauses = [clause.free.channel for clause in table.clauses]
            np.maximum.at(merits, of_clauses, self._gains(self.judge.worth()))
            leading, every = np.argsort(-merits)[:_LEADING_CHANNELS].tolist(), range(len(channels))
            pairs = sorted({pair for a in leading for b in every for pair in ((a, b), (b, a))})
            for done, (at, by) in enumerate(pairs):
                table.add(guarded_clauses(channels, at, by, self.rows))
                self.advance(0.1 + 0.4 * done / len(pairs))
        self._sizes = np.array([clause.comparisons for clause in table.clauses])

    def _gains(self, worth: HostArray) -> HostArray:
        return self.table.gains(worth[self.rows] * self._stands_for, self.softness)

    def _best_terms(self, worth: HostArray, most: int) -> Iterator[Term]:
        """A few of each size up to `most` comparisons, which differ in more than their windows."""
        if not worth[1, self.rows].any():
            return
        order = np.argsort(-self._gains(worth[1]), kind="stable")
        for size in range(1, min(most, 2) + 1):
            kinds = set()
            for at in order[self._sizes[order] == size]:
                clause = self.table.clauses[at]
                kind = clause.free, clause.guard, clause.is_until, clause.delay > 0
                if kind not in kinds:
                    kinds.add(kind)
                    yield self._term(clause, worth)
                if len(kinds) == _CHOICES:
                    break

    def _term(self, clause: Clause, worth: HostArray) -> Term:
        cut = self._sorted(clause).best_cut(worth, self.softness)
        if clause.guard is not None:
            soft = self._soft_verdicts(clause, cut.threshold)
            cut.verdicts[1] = 1 - soft if cut.is_negated else soft
        return Term(clause, cut)

    def _with_the_guard(self, clause: Clause, threshold: float) -> HostArray:
        """Soft verdicts in which a guard's margin counts too. Or it would seem wide for free."""
        assert clause.guard is not None
        ever = Clause(clause.guard._replace(sign=-clause.guard.sign), 0, self.judge.samples - 1)
        spreads = [self._sorted(each).spread for each in (clause, ever)]
        margins = margins_of(clause, self.channels, threshold, *spreads)
        return soft_verdicts(np.arcsinh(margins), self.softness)

    def _worth(self, rule: LearntRule, slot: int, caution: float = 1.0) -> HostArray:
        return np.asarray(self.judge.worth(caution) * rule.influence(slot))

    def _recut(self, rule: LearntRule, caution: float = 1.0) -> LearntRule:
        """Each threshold in turn, given the others."""
        for slot, term in enumerate(rule.terms):
            rule = rule.with_term(slot, self._term(term.clause, self._worth(rule, slot, caution)))
        return rule

    def _extended(self, rule: LearntRule, most: int) -> Iterator[LearntRule]:
        """With a term that joins the whole, or else one of two: `a or b` to `(a and c) or b`."""
        for is_and in True, False:
            terms, are_ands = self._recut(rule, _CAUTION if is_and else 1 / _CAUTION)
            vacant = terms[0]  # Any term will do to hold the place.
            places = [(LearntRule((*terms, vacant), (*are_ands, is_and)), len(terms))]
            if are_ands == (not is_and,):
                for a, b in terms, terms[::-1]:
                    places.append((LearntRule((a, vacant, b), (is_and, not is_and)), 1))
            for longer, slot in places:
                for term in self._best_terms(self._worth(longer, slot), most):
                    yield self._recut(longer.with_term(slot, term))

    def _refined(self, pool: list[LearntRule]) -> list[LearntRule]:
        """The grid is coarse for guarded clauses, so the best with one has a turn in any case."""
        pool = [self._recut(rule) for rule in pool]
        rules = self._distinct([self._with_better_terms(rule) for rule in self._distinct(pool)])
        guarded = self._distinct([rule for rule in pool if len(rule.terms) < rule.comparisons])
        chosen = {_clauses_of(x): x for x in [*guarded[:_CHOICES], *rules[:_REFINED]]}.values()
        return self._distinct([*map(self._off_the_grid, chosen), *rules[_REFINED:]])

    def _off_the_grid(self, rule: LearntRule) -> LearntRule:
        for _ in range(2):
            before = self.judge.cost(rule)
            for slot in range(len(rule.terms)):
                rule = self._moved(rule, slot)
            if self.judge.cost(rule) > before - 1:
                break
        return rule

    def _distinct(self, rules: list[LearntRule]) -> list[LearntRule]:
        ranked = sorted(rules, key=self.judge.cost)
        by_clauses = {_clauses_of(rule): rule for rule in ranked[::-1]}
        return sorted(by_clauses.values(), key=self.judge.cost)[:_WIDTH]

    def _with_better_terms(self, rule: LearntRule) -> LearntRule:
        """Each was chosen before the later ones were known."""
        for slot in range(len(rule.terms) if len(rule.terms) > 1 else 0):
            size = rule.terms[slot].clause.comparisons
            terms = self._best_terms(self._worth(rule, slot), size)
            others = [rule.with_term(slot, x) for x in terms if x.clause.comparisons == size]
            rule = min([rule, *map(self._recut, others)], key=self.judge.cost)
        return rule

    def _moved(self, rule: LearntRule, slot: int) -> LearntRule:
        """A pattern search on the times and the guard of one term, in ever smaller steps."""
        worth, least = self._worth(rule, slot), self.judge.cost(rule)
        last = self.judge.samples - 1
        for share in 1 / 6, 1 / 12, 1 / 24, 1 / 48, 1 / 96, 1 / 256:
            step, has_moved = max(round(share * last), 1), True
            while has_moved:
                has_moved = False
                for clause in self._neighbours(rule.terms[slot].clause, step, 3 * share):
                    other = rule.with_term(slot, self._term(clause, worth))
                    if (cost := self.judge.cost(other)) < least - 0.01:
                        rule, least, has_moved = other, cost, True
                        break
        return rule

    def _neighbours(self, clause: Clause, step: int, nudge: float) -> Iterator[Clause]:
        start, end, delay, last = clause.start, clause.end, clause.delay, self.judge.samples - 1
        times = [(0, end, delay), (start, last, delay), (start, end, 0)]
        for move in step, -step:
            times += [(start + move, end, delay), (start, end + move, delay)]
            times += [(start, end, delay + move), (start - move, end - move, delay + move)]
            if clause.guard is not None and not self.channels[clause.guard.channel].is_flag:
                yield clause._replace(level=clause.level + nudge * move / step)
        for start, end, delay in times:
            start, end = max(start, 0), min(end, last)
            delay = 0 if clause.is_until else min(max(delay, 0), last)
            other = clause._replace(start=start, end=end, delay=delay)
            if start <= end and other != clause:
                yield other

    def may_be_luck(self, rule: LearntRule) -> bool:
        """Whether shuffled labels are ever told apart as well, by the best clause for them."""
        judge = self.judge
        blind = min(judge.misfit(np.full((1, 1), verdict)) for verdict in (0, 1))
        if blind - judge.misfit(rule.verdicts()) > _PLAIN_GAIN * rule.comparisons:
            return False
        labels = judge.labels[self.rows]
        worth = np.where(labels, 1 / labels.sum(), -1 / (~labels).sum())
        found = self.table.gains(worth, self.softness).max()
        shuffles = (self.rng.permutation(worth) for _ in range(_SHUFFLES))
        return any(self.table.gains(x, self.softness).max() >= found - 1e-9 for x in shuffles)


def _clauses_of(rule: LearntRule) -> frozenset[Clause]:
    return frozenset(term.clause for term in rule.terms)
