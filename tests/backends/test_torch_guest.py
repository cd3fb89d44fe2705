"""stlx under torch's tracers and modes, beside other threads, and without its private hooks."""

import gc
import threading
import warnings
import weakref

import numpy as np
import pytest
import torch
from torch.fx.experimental.proxy_tensor import make_fx
from torch.overrides import TorchFunctionMode

import stlx
from stlx_backends import torch_graph, torch_hooks
from tests.backends.guests import CASES, TIMES, signal, total, trace_of

x = stlx.signal("x")
every_case = pytest.mark.parametrize("name", CASES)
pytestmark = pytest.mark.filterwarnings("ignore::torch.jit.TracerWarning", "ignore:`torch.jit")


class Calling(torch.nn.Module):
    def __init__(self, function):
        super().__init__()
        self.function = function

    def forward(self, z):
        return self.function(z)


@pytest.mark.parametrize("is_small", [True, False])
@pytest.mark.parametrize("mode", [torch.inference_mode, torch.no_grad, torch.enable_grad])
@pytest.mark.parametrize("options", [{}, {"times": [0, 1, 3]}, {"lengths": 3}])
@pytest.mark.parametrize("text", ["x > 0", "always[0,0] x > 0", "$p > 0 or $p > 0"])
def test_a_result_shares_no_memory_with_an_input(mode, options, text, is_small, monkeypatch):
    monkeypatch.setattr("stlx.evaluation.run.choose.MOST_VALUES_REPLAYED", 2**18 * is_small)
    phi = stlx.parse(text)
    with mode():
        z = torch.ones(1, 3)
        results = [f(z, params={"p": z[0, 0]}, **options) for f in (phi.trace, phi.robustness)]
        z += 10
    assert [each.flatten()[0] for each in results] == [1, 1]


def test_holding_a_computed_tensor_gets_a_warning_and_a_view_follows_its_parameter():
    w = torch.nn.Parameter(torch.zeros(2))
    pos = stlx.signal("pos", dim=2)
    for build in [
        lambda: x > w[0] + 1,
        lambda: stlx.always(x > 0, (0, w.exp()[0])),
        lambda: stlx.inside_ball(pos, 2 * w, 1),
    ]:
        with pytest.warns(stlx.StlxWarning, match="computed from a parameter.*params="):
            build()
    with warnings.catch_warnings(action="error"):
        phi = (x > w[0]) & (x > w[1:]) & (x > (w[0] - 9).detach())
    with torch.no_grad():
        w += 1
    assert phi.robustness([5.0]) == 4


def test_export_refuses_a_held_parameter_and_follows_params():
    class Margin(torch.nn.Module):
        def __init__(self, is_held):
            super().__init__()
            self.w = torch.nn.Parameter(torch.tensor(1.0))
            self.phi = stlx.always(x > (self.w if is_held else stlx.param("w")))

        def forward(self, z):
            return self.phi.robustness(z, params={"w": self.w})

    with pytest.raises(stlx.FormulaError, match=r"torch\.export.*params="):
        torch.export.export(Margin(True), (torch.ones(3),))
    exported = torch.export.export(Margin(False), (torch.ones(3),)).module()
    exported.load_state_dict({"w": torch.tensor(5.0)}, assign=True)
    assert exported(torch.ones(3)) == -4


@every_case
@pytest.mark.sweep
def test_export_with_a_batch_of_any_size(name):
    trace, batch = trace_of(name), torch.export.Dim("batch")
    example = (torch.tensor(signal(3)),)
    exported = torch.export.export(Calling(trace), example, dynamic_shapes=[{0: batch}]).module()
    for z in signal(2), signal(7):
        np.testing.assert_allclose(exported(torch.tensor(z)), trace(z), 1e-9, 1e-9)
        np.testing.assert_allclose(trace(torch.tensor(z)), trace(z), 1e-9, 1e-9)


TRACERS = {"make_fx": lambda f, given: make_fx(f)(*given), "jit": torch.jit.trace}


@pytest.mark.parametrize("tracer", TRACERS)
@pytest.mark.parametrize("options", [{}, {"times": TIMES}, {"semantics": stlx.LogSumExp(2)}])
def test_a_tracer_keeps_no_value_of_a_bound_or_a_length(tracer, options):
    phi = stlx.parse("always[0,$b] x > 0 or once[$b,9] x > 1")

    def f(z, b, n):
        return phi.trace(z, params={"b": b}, lengths=n, **options)

    traced = TRACERS[tracer](f, tuple(map(torch.tensor, (signal(2), 1.0, [6, 6]))))
    others = tuple(map(torch.tensor, (-signal(2), 3.0, [5, 2])))
    torch.testing.assert_close(traced(*others), f(*others))


@pytest.mark.parametrize("tracer", TRACERS)
def test_a_tracer_may_close_over_times_but_not_take_them(tracer):
    phi, z, times = stlx.parse("always[0,2] x > 0"), torch.tensor(signal(2)), torch.tensor(TIMES)
    traced = TRACERS[tracer](lambda z: phi.trace(z, times=times), (z,))
    torch.testing.assert_close(traced(-z), phi.trace(-z, times=times))
    with pytest.raises(stlx.SignalError, match="`times` is static"):
        TRACERS[tracer](lambda z, times: phi.trace(z, times=times), (z, times))


def test_evaluating_while_another_thread_compiles():
    torch._dynamo.reset()
    is_compiling, is_done = threading.Event(), threading.Event()

    def compiler(graph, inputs):
        is_compiling.set()
        is_done.wait(60)
        return graph

    thread = threading.Thread(
        target=torch.compile(torch.sin, backend=compiler), args=[torch.ones(1)]
    )
    thread.start()
    try:
        assert is_compiling.wait(60)
        for trace in map(trace_of, CASES):
            np.testing.assert_allclose(trace(torch.tensor(signal(2))), trace(signal(2)), 1e-9, 1e-9)
        with pytest.raises(stlx.SignalError, match="`lengths` must lie"):
            (x > 0).trace(torch.ones(3), lengths=9)
        masked = np.ma.array([1.0], mask=True)
        assert stlx.parse("x > y").robustness({"x": torch.ones(1), "y": masked}).isnan()
    finally:
        is_done.set()
        thread.join()


@pytest.mark.parametrize("kind", [torch.tensor, lambda n: torch.tensor(n).int(), np.array])
def test_an_integer_is_not_rounded_to_float32(kind):
    data = {"n": kind([16777217, 16777219]), "x": torch.ones(2)}
    phi = stlx.parse("always (n > 16777216 and n - $first < 4 and x > -9)")
    result = phi.robustness(data, params={"first": 16777217})
    assert (result, result.dtype) == (1, torch.float32)
    assert stlx.parse("n != 16777216 and x > 0").satisfied(data)
    cell, sample = stlx.Recurrent(phi), {name: values[0] for name, values in data.items()}
    assert cell.step(cell.init(sample), sample, {"first": 16777217})[1] == 1


@pytest.mark.parametrize("is_small", [True, False])
@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("always[0,$b] x > 0", {}),
        ("x > 0 until[$b,2] x > 1", {"semantics": stlx.LogSumExp(2)}),
        ("holds(x > $b) implies x > 1", {}),
        ("previous x > $b or x > 0", {"semantics": stlx.AGM()}),
        ("eventually[8,9] x > $b or x > 0", {"padding": -1.0, "semantics": stlx.AGM()}),
        ("x > $b until_exclusive[0,0] x > 0", {}),
    ],
)
def test_every_tracked_input_gets_a_gradient(text, options, is_small, monkeypatch):
    """`DistributedDataParallel` waits for one for each parameter."""
    monkeypatch.setattr("stlx.evaluation.run.choose.MOST_VALUES_REPLAYED", 2**18 * is_small)
    b, z = torch.tensor(1.0, requires_grad=True), torch.full((3,), 2.0, requires_grad=True)
    stlx.parse(text).robustness(z, params={"b": b}, **options).backward()
    assert (b.grad, z.grad.abs().sum() > 0) == (0, True)


@pytest.mark.sweep
def test_distributed_data_parallel_takes_a_second_step(python):
    python(
        """
        import torch, stlx
        import torch.distributed as dist
        dist.init_process_group("gloo", store=dist.HashStore(), rank=0, world_size=1)

        class Margin(torch.nn.Module):
            def __init__(self):
                super().__init__()
                self.p = torch.nn.ParameterDict({"b": torch.tensor(1.0), "c": torch.tensor(0.0)})

            def forward(self, z):
                return stlx.parse("always[0,$b] x > $c").robustness(z, params=self.p)

        model = torch.nn.parallel.DistributedDataParallel(Margin())
        for _ in range(2):
            model(torch.ones(3)).backward()
        assert [each.grad for each in model.parameters()] == [0, -2]
    """,
        GLOO_SOCKET_IFNAME="lo",
    )


class WithoutFloat64(TorchFunctionMode):
    """Makes `meta` refuse what Apple's MPS does."""

    def __torch_function__(self, function, types, args=(), options=None):
        result = function(*args, **options or {})
        if isinstance(result, torch.Tensor) and result.is_meta:
            given = [each for each in args[:1] if hasattr(each, "dtype")]
            if any("float64" in str(each.dtype) for each in (result, *given)):
                raise TypeError("This device does not support float64.")
        return result


@every_case
@pytest.mark.parametrize("dtype", [np.float64, np.int64])
def test_a_device_without_float64_is_sent_none(name, dtype):
    z, wide = signal(2).astype(dtype), stlx.parse("always[0,9] x > $c")
    options = {"lengths": [6, 3], "params": {"c": torch.ones((), dtype=torch.float64)}}
    with stlx.use("torch", "meta"), WithoutFloat64():
        results = [trace_of(name)(z), stlx.asarray(z * 1.0), stlx.grad(torch.sum)(z)]
        for times in TIMES, np.stack([TIMES, 2 * TIMES]), None:
            smooth = stlx.LogSumExp(2)
            results.append(wide.trace(results[1], times=times, semantics=smooth, **options))
    assert {(each.dtype, each.device.type) for each in results} == {(torch.float32, "meta")}


@pytest.mark.parametrize("length", [9, 90_000])
@pytest.mark.parametrize("semantics", [stlx.Exact(), stlx.LogSumExp(2)], ids=str)
def test_backward_frees_the_pullback_unless_the_graph_is_retained(length, semantics, monkeypatch):
    forward, pullbacks = torch_graph.Fused.forward, []

    def watched(ctx, found, *others):
        pullbacks.append(weakref.ref(found[1]))
        return forward(ctx, found, *others)

    monkeypatch.setattr(torch_graph.Fused, "forward", staticmethod(watched))
    z = torch.randn(length, requires_grad=True)
    loss = stlx.parse("always eventually[0,3] x > 0").robustness(z, semantics=semantics)
    (first,) = torch.autograd.grad(loss, z, retain_graph=True)
    loss.backward()
    gc.collect()
    torch.testing.assert_close(z.grad, first)
    assert pullbacks
    assert not any(each() for each in pullbacks)
    with pytest.raises(RuntimeError, match="a second time"):
        loss.backward()


class Lacking:
    """A module, without some of its names. torch itself keeps the real one."""

    def __init__(self, module, hook):
        self.module, self.hook = module, hook

    def __getattr__(self, name):
        if name == self.hook:
            raise AttributeError(name)
        member = getattr(self.module, name)
        return Lacking(member, self.hook) if name in ("_C", "_autograd", "_functorch") else member


@pytest.mark.parametrize(
    "hook",
    [
        "_len_torch_dispatch_stack",
        "_are_functorch_transforms_active",
        "_get_current_graph_task_keep_graph",
        "is_gradtrackingtensor",
        "_DisableFuncTorch",
    ],
)
def test_a_missing_private_hook_changes_no_result(hook, monkeypatch):
    monkeypatch.setattr(torch_hooks, "torch", Lacking(torch, hook))
    for trace in map(trace_of, ["exact", "smooth", "bounds"]):
        z, loss = torch.tensor(signal(2), requires_grad=True), lambda z, f=trace: total(f(z))
        loss(z).backward()
        for gradient in z.grad, stlx.grad(loss)(z.detach()), torch.func.grad(loss)(z.detach()):
            np.testing.assert_allclose(gradient, stlx.grad(loss)(signal(2)), 1e-9, 1e-9)


def test_without_what_an_older_torch_or_apples_device_lacks(monkeypatch):
    phi, z = stlx.parse("always[0,9] x > 0 until eventually x > 1"), torch.linspace(-1, 2, 700)
    expected = [phi.trace(z, semantics=each) for each in (None, stlx.LogSumExp(2))]
    monkeypatch.setattr("stlx.evaluation.run.choose.MOST_VALUES_REPLAYED", 0)
    monkeypatch.delattr(torch.compiler, "is_exporting")
    monkeypatch.delattr(torch, "cummax")
    monkeypatch.setattr("stlx_backends.torch._has_scans", lambda x: False)
    monkeypatch.setattr("stlx_backends.torch._launches", lambda x: x.dtype == torch.float32)
    torch.testing.assert_close(phi.trace(z), expected[0])
    torch.testing.assert_close(
        phi.trace(z.double(), semantics=stlx.LogSumExp(2)).float(), expected[1]
    )
    assert torch_hooks.is_exporting()
