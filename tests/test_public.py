"""The public surface. Programs rely on every line of it, so lines are only ever added."""

import inspect

import pytest

import stlx
from stlx.cli import main
from stlx.cli.entry import COMMANDS

OPTIONS = "data, *, dt=None, times=None, params=None, {}padding='last', lengths=None, dense=None"
SEARCH = (
    "budget=None, batched=True, {}start=None, seed=0, progress=None, dt=None, times=None, "
    "params=None, padding='last'"
)
COSTED = SEARCH.format("cost=None, margin=None, noise=None, chance=None, ")
SIGNATURES = f"""
    AGM()
    Exact()
    Expression.isin(self, *values)
    Formula.bind(self, params)
    Formula.bounds(self, {OPTIONS.format("")})
    Formula.horizon(self, dt=1.0, params=None)
    Formula.iff(self, other)
    Formula.implies(self, other)
    Formula.robustness(self, {OPTIONS.format("semantics=None, ")})
    Formula.satisfied(self, {OPTIONS.format("")})
    Formula.trace(self, {OPTIONS.format("semantics=None, ")})
    GMSR(eps=1e-08, p=1)
    Log.label(self, row)
    Log.times_of(self, name)
    LogSumExp(beta, edge=None, *, bound=None)
    Monitor(phi, dt=None, params=None, padding='last', *, hold=False)
    Monitor.bounds(self)
    Monitor.extend(self, block, times=None)
    Monitor.finish(self)
    Monitor.reset(self)
    Monitor.update(self, sample, time=None)
    Planner(phi, simulate, bounds, *, method='sample', {COSTED})
    Planner.reset(self)
    Planner.step(self, sample, *args)
    Recurrent(phi, dt=None, semantics=None, padding='last')
    Recurrent.extend(self, state, block, params=None)
    Recurrent.init(self, sample)
    Recurrent.step(self, state, sample, params=None, reset=None)
    Report.to_frame(self)
    Report.write_html(self, path)
    Report.write_junit(self, path)
    Softmax(beta)
    acos(e)
    age(x)
    align(data, names=None)
    all_of(fs)
    always(f, interval=None)
    any_of(fs)
    apply(fn, *exprs, dim=None)
    area(e, window)
    asarray(x)
    asin(e)
    at_least(k, fs)
    atan(e)
    atan2(y, x)
    available_backends()
    bit(e, index)
    ceil(e)
    changed(e)
    check(requirements, logs, **options)
    cos(e)
    current_backend()
    cvar(robustness, share=0.05, axis=-1)
    delta(e)
    draw(phi)
    duration(f)
    eventually(f, interval=None)
    exp(e)
    explain(phi, data, **options)
    fall(f)
    falsify(phi, simulate, bounds, *, method='search', {SEARCH.format("")})
    fit(phi, data, labels, ranges, *, dt=None, times=None, params=None, padding='last', \
lengths=None, dense=None, seed=0, progress=None)
    floor(e)
    grad(f)
    historically(f, interval=None)
    holds(f)
    inside_ball(pos, center, radius)
    inside_box(pos, low, high)
    integral(f, interval=None, weight=1)
    latch(e, f)
    learn(data, labels, size=3, *, dt=None, times=None, lengths=None, seed=0, progress=None)
    load(path, dialect='stlx')
    log(e)
    maximum(a, b, *more)
    mean(e, window)
    mine(phi, data, ranges, method='auto', *, starts=16, steps=60, tolerance=None, **options)
    minimum(a, b, *more)
    missing(e)
    namespace(x)
    next(f)
    norm(e, *more)
    once(f, interval=None)
    optimize(phi, simulate, bounds, *, method='gradient', {COSTED})
    param(name, dim=None)
    parse(text, inclusive=True)
    peak(e, window)
    plot(phi, data, **options)
    previous(f)
    probability(phi, data, confidence=0.95, *, noise=None, at_least=None, method='sample', \
budget=None, batched=True, seed=0, progress=None, dt=None, times=None, params=None, \
padding='last', lengths=None, dense=None)
    rate(e)
    read_groups(path, by='id', **options)
    read_log(path, time=None, *, hold=False, sort=False, dayfirst=None, encoding=None, \
decimal=None, time_unit=None, clocks=None, pivot=None, sheet=None)
    release(f, g, interval=None, inclusive=True)
    rise(f)
    rises(f, window)
    rms(e, window)
    scale(f, w)
    shift(e, d)
    sign(e)
    signal(name, dim=None)
    signals(names, dim=None)
    sin(e)
    since(f, g, interval=None, inclusive=True)
    sqrt(e)
    tan(e)
    tanh(e)
    timed(times, values)
    to_dot(phi)
    total_time(f, window)
    trough(e, window)
    until(f, g, interval=None, inclusive=True)
    use(name, device=None)
    value_and_grad(f)
    weak_until(f, g, interval=None, inclusive=True)
    where(f, a, b)
""".strip().split("\n    ")
ERRORS = ["BackendError", "FormulaError", "ParseError", "SignalError", "StlxError"]
OTHERS = ["FALSE", "StlxWarning", "TRUE"]


def test_the_exported_names():
    names = {line.partition("(")[0].partition(".")[0] for line in SIGNATURES}
    assert sorted(stlx.__all__) == sorted({*names, *ERRORS, *OTHERS, "Expression"})


@pytest.mark.parametrize("line", SIGNATURES, ids=lambda line: line.partition("(")[0])
def test_a_signature(line):
    name, member = line.partition("(")[0], stlx
    for part in name.split("."):
        member = getattr(member, part)
    parameters = inspect.signature(member).parameters.values()
    bare = inspect.Signature([each.replace(annotation=each.empty) for each in parameters])
    assert f"{name}{bare}" == line


def test_the_kinds_of_error():
    assert all(issubclass(getattr(stlx, name), stlx.StlxError) for name in ERRORS)
    assert all(issubclass(getattr(stlx, name), ValueError) for name in ERRORS[1:4])


def test_every_function_and_class_has_an_example():
    shown = set(stlx.__all__) - {*ERRORS, *OTHERS}
    assert not [name for name in shown if ">>>" not in getattr(stlx, name).__doc__]


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert f"usage: stlx {command}" in capsys.readouterr().out
