import numpy as np
import pytest
import torch

import stlx

PHI = stlx.parse(
    "G (x > $c -> F[1,3] y < 1) and (x > -2 until[0,4] O[0,2] y > 0) and integral[0,2] x > -5"
)
SEMANTICS = [stlx.Exact(), stlx.LogSumExp(5), stlx.Softmax(2), stlx.AGM(), stlx.GMSR()]

compiles = pytest.mark.skipif(torch.__version__ < "2.12", reason="needs torch 2.12")


def samples(*shape, seed=0):
    generator = torch.Generator().manual_seed(seed)
    return torch.randn(*shape, dtype=torch.float64, generator=generator)


def margin(x, semantics=None, **options):
    data = {"x": x, "y": x.flip(-1)}
    return PHI.robustness(data, params={"c": 0.1}, semantics=semantics, **options)


@pytest.mark.parametrize("semantics", SEMANTICS, ids=str)
def test_backward_forward_and_second_derivatives(semantics):
    x = samples(2, 9).requires_grad_()
    assert torch.autograd.gradcheck(lambda x: margin(x, semantics), x, check_forward_ad=True)
    assert torch.autograd.gradgradcheck(lambda x: margin(x, semantics), x)


@pytest.mark.parametrize("semantics", SEMANTICS, ids=str)
@pytest.mark.parametrize("length", [9, 700])
def test_func_transforms(semantics, length):
    x = samples(3, length).requires_grad_()
    (expected,) = torch.autograd.grad(margin(x, semantics).sum(), x)
    by_row = torch.func.vmap(torch.func.grad(lambda row: margin(row, semantics)))(x)
    torch.testing.assert_close(by_row, expected)
    _, tangent = torch.func.jvp(lambda x: margin(x, semantics), (x,), (torch.ones_like(x),))
    torch.testing.assert_close(tangent, expected.sum(-1))


def test_vmap_over_bounds_and_lengths():
    phi, x = stlx.parse("always[0,$b] x > 0"), samples(3, 9)
    b, lengths = torch.tensor([1.0, 2.5, 7.0]), torch.tensor([9, 2, 5])

    def one(x, b, n):
        return phi.robustness(x, params={"b": b}, lengths=n, semantics=stlx.LogSumExp(2))

    torch.testing.assert_close(torch.func.vmap(one)(x, b, lengths), one(x, b, lengths))


@pytest.mark.parametrize("semantics", SEMANTICS, ids=str)
@compiles
@pytest.mark.sweep
def test_compile_makes_one_graph(semantics):
    torch._dynamo.reset()
    compiled = torch.compile(
        lambda x: margin(x, semantics, dt=0.5), fullgraph=True, backend="aot_eager"
    )
    # A second shape compiles anew, which is slow, so only one of the semantics tries one.
    for shape in [(2, 12), (3, 15)] if semantics is SEMANTICS[1] else [(2, 12)]:
        x = samples(*shape).requires_grad_()
        value, expected = compiled(x), margin(x, semantics, dt=0.5)
        torch.testing.assert_close(value, expected)
        torch.testing.assert_close(*(torch.autograd.grad(v.sum(), x) for v in (value, expected)))


@compiles
def test_compile_with_a_network_parameters_lengths_and_two_formulas():
    torch._dynamo.reset()
    network = torch.nn.Linear(2, 1).double()
    limit, end = (torch.nn.Parameter(torch.tensor(v, dtype=torch.float64)) for v in (0.3, 2.4))
    position = stlx.signal("p", dim=2)
    first = stlx.always(stlx.apply(network, position) < limit, (0, end))
    second = stlx.eventually(stlx.inside_ball(position, (0, 1), stlx.param("r")))

    def loss(p, lengths, beta):
        options = {"lengths": lengths, "semantics": stlx.LogSumExp(beta), "params": {"r": limit}}
        return (first.robustness(p, **options) + second.trace(p, **options).sum(-1)).sum()

    arguments = samples(3, 8, 2), torch.tensor([8, 3, 5]), torch.tensor(4.0)
    leaves = [network.weight, limit, end]
    compiled = torch.compile(loss, fullgraph=True, backend="aot_eager")
    gradients = torch.autograd.grad(compiled(*arguments), leaves)
    torch.testing.assert_close(gradients, torch.autograd.grad(loss(*arguments), leaves))
    assert all(gradient.abs().sum() > 0 for gradient in gradients)


@compiles
@pytest.mark.sweep
def test_compile_with_its_default_compiler_in_a_fresh_process(python):
    python("""
        import torch, stlx
        phi = stlx.parse("F G[0,3] x > 0")
        x = torch.tensor([1.0, 5.0, 4.0, 3.0, 6.0, 0.0], requires_grad=True)
        value = torch.compile(phi.robustness, fullgraph=True)(x)
        value.backward()
        assert value == 3 and x.grad.tolist() == [0, 0, 0, 1, 0, 0]
    """)


def test_a_parameter_in_a_formula_is_read_at_each_evaluation():
    limit = torch.nn.Parameter(torch.tensor(1.0))
    phi = stlx.always(stlx.signal("x") < limit)
    phi.robustness(np.array([0.25, 0.5])).backward()
    assert limit.grad == 1
    with torch.no_grad():
        limit += 1
    assert phi.robustness([0.25, 0.5]) == 1.5


def test_a_parameter_dict_will_do():
    params = torch.nn.ParameterDict({"c": torch.nn.Parameter(torch.tensor(1.0))})
    stlx.parse("F x > $c").robustness([1, 3], params=params).backward()
    assert params["c"].grad == -1


@pytest.mark.parametrize("semantics", SEMANTICS, ids=str)
@pytest.mark.parametrize("timing", [{}, {"times": np.arange(9) ** 1.5}], ids=["dt", "times"])
def test_everything_is_made_on_the_device_of_the_data(semantics, timing):
    result = margin(samples(2, 9).to("meta"), semantics, lengths=[9, 4], padding=1, **timing)
    assert (result.device.type, result.shape) == ("meta", (2,))


def test_host_data_moves_to_the_named_device():
    with stlx.use("torch", "meta"):
        assert stlx.parse("G x > 0").trace([1.0, 2.0]).device.type == "meta"
        assert stlx.asarray([1.0]).device.type == "meta"
    with pytest.raises(stlx.BackendError, match="cannot use the device 'tpu'"):
        stlx.use("torch", "tpu")


def test_a_gradient_can_be_differentiated_by_what_the_function_closes_over():
    weight = torch.nn.Parameter(torch.tensor(2.0))
    stlx.grad(lambda x: (weight * x**2).sum())(torch.tensor([1.0, 3.0])).sum().backward()
    assert weight.grad == 8


def test_value_and_grad_leaves_no_gradient_behind():
    x = samples(9).requires_grad_()
    with torch.no_grad():
        value, gradient = stlx.value_and_grad(margin)(x)
    assert x.grad is None
    assert not value.requires_grad
    torch.testing.assert_close(gradient, torch.autograd.grad(margin(x), x)[0])


@compiles
def test_compile_breaks_its_graph_at_times():
    torch._dynamo.reset()
    x, times = samples(2, 6), np.array([0, 1, 3, 4, 7, 8.0])
    compiled = torch.compile(lambda x: margin(x * 2, times=times), backend="aot_eager")
    torch.testing.assert_close(compiled(x), margin(x * 2, times=times))


@compiles
@pytest.mark.sweep
def test_compile_with_numbers_that_change_and_with_host_data():
    torch._dynamo.reset()
    phi, x, y = stlx.parse("G[0,2] x > y"), samples(2, 6), np.linspace(0, 1, 6)

    def f(x, beta, dt):
        options = {"semantics": stlx.LogSumExp(beta), "dt": dt, "padding": beta, "lengths": [6, 2]}
        return phi.trace({"x": x, "y": y}, **options)

    compiled = torch.compile(f, fullgraph=True, backend="aot_eager")
    for beta, dt in (1.0, 1.0), (2.0, 0.5), (3.0, 1.0):
        torch.testing.assert_close(compiled(x, beta, dt), f(x, beta, dt))


def test_func_grad_does_not_take_constants_for_tracers():
    phi, x = stlx.parse("x > 0 until[$a,$b] x < 0"), samples(4)

    def f(x, a=0):
        options = {"semantics": stlx.LogSumExp(2), "dt": torch.tensor(0.5)}
        return phi.robustness(x, params={"a": a, "b": 100}, **options)

    torch.testing.assert_close(torch.func.grad_and_value(f)(x), stlx.value_and_grad(f)(x)[::-1])
    with pytest.raises(stlx.SignalError, match="at least 0"):
        torch.func.grad(f)(x, -3)


@pytest.mark.parametrize("semantics", SEMANTICS, ids=str)
def test_a_result_that_reads_only_padding_has_a_zero_gradient(semantics):
    x = samples(3, 6).requires_grad_()
    stlx.parse("F[8,9] x > 0").robustness(x, padding=-1, semantics=semantics).sum().backward()
    assert not x.grad.any()


@compiles
def test_compile_and_vmap_keep_a_gradient_finite():
    torch._dynamo.reset()
    phi = stlx.parse("G (v > 1 -> 10 / v + sign(v) * atan2(v, 2) + sqrt(abs(v))^2 + tanh(v) > 2)")
    v = torch.tensor([0.0, 2, 4], requires_grad=True)
    (expected,) = torch.autograd.grad(phi.robustness(v), v)
    compiled = torch.compile(phi.robustness, fullgraph=True, backend="aot_eager")
    assert expected[0] == 0 != expected.sum()
    torch.testing.assert_close(torch.autograd.grad(compiled(v), v)[0], expected)
    torch.testing.assert_close(torch.vmap(torch.func.grad(phi.robustness))(v[None])[0], expected)


@compiles
@pytest.mark.parametrize("semantics", SEMANTICS[:2], ids=str)
def test_groups_under_compile_vmap_and_inference_mode(semantics):
    phi = stlx.all_of(stlx.parse(f"F[0,2] x > {k / 10} or x < -{k}") for k in range(12))
    x = samples(3, 9).requires_grad_()

    def f(x):
        return phi.robustness(x, semantics=semantics)

    with torch.inference_mode():  # What is kept from this call must not spoil the next.
        expected = f(x)
    compiled = torch.compile(f, fullgraph=True, backend="aot_eager")
    results = [each(x) for each in (compiled, torch.func.vmap(f), f)]
    gradients = [torch.autograd.grad(each.sum(), x) for each in results]
    for result, gradient in zip(results, gradients, strict=True):
        torch.testing.assert_close(result, expected)
        torch.testing.assert_close(gradient, gradients[-1])
