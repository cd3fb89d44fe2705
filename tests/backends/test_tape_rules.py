"""Every derivative of the tape against finite differences of the framework's own function."""

import array_api_compat.numpy
import array_api_strict
import numpy as np
import pytest
from array_api_compat import array_namespace, device

from stlx_backends.tape.backward import value_and_grad
from stlx_backends.tape.composites import COMPOSITES
from stlx_backends.tape.numpy_calls import NUMPY_CALLS, SYNONYMS
from stlx_backends.tape.rules import RULES

PLACES = {
    "numpy": (array_api_compat.numpy, "cpu"),
    "strict": (array_api_strict, array_api_strict.Device("CPU_DEVICE")),
    "strict-device1": (array_api_strict, array_api_strict.Device("device1")),
}


def on(x, values):
    return array_namespace(x).asarray(values, device=device(x))


def call(name, *args, **options):
    def function(xp, *arrays):
        for part in name.split("."):
            xp = getattr(xp, part)
        return xp(*arrays, *args, **options)

    return function


S, V, M, C = (), (3,), (2, 3), (2, 3, 4)
_UNARY = """abs square expm1 log log1p log2 log10 sin cos asin acos atan sinh cosh asinh atanh exp
    sqrt reciprocal tan tanh positive negative real"""
_BINARY = "add subtract multiply divide remainder pow logaddexp atan2 hypot maximum minimum"
_REDUCTIONS = "max min sum mean var std prod linalg.vector_norm"
_AXES = [{}, {"axis": -1}, {"axis": (0, 2)}, {"axis": 1, "keepdims": True}]
_PRODUCTS = [(V, V), (M, V), (V, C), (M, C), ((2, 1, 2, 3), C)]

# The name of the rule, a function of the namespace and arrays, and the arrays' shapes.
ARRAY_API = [
    *[(name, call(name), [shape]) for name in _UNARY.split() for shape in (S, M)],
    *[(name, call(name), pair) for name in _BINARY.split() for pair in ([(2, 1), V], [S, M])],
    *[(name, call(name, 0.5), [V]) for name in _BINARY.split()],
    *[(name, lambda xp, x, f=name: getattr(xp, f)(0.5, x), [V]) for name in _BINARY.split()],
    *[(name, call(name, **axes), [C]) for name in _REDUCTIONS.split() for axes in _AXES],
    *[(name, call(name), [S]) for name in _REDUCTIONS.split()],
    *[("matmul", call("matmul"), pair) for pair in _PRODUCTS],
    *[("linalg.vector_norm", call("linalg.vector_norm", ord=p), [V]) for p in (1, 3, -2, np.inf)],
    *[
        (name, call(name, **options), [shape])
        for name in ("cumulative_sum", "cumulative_prod")
        for options, shape in [({}, (5,)), ({"axis": -2, "include_initial": True}, C)]
    ],
    ("abs", lambda xp, x: abs(x - 0.5), [M]),
    ("acosh", lambda xp, x: xp.acosh(x + 1), [V]),
    ("pow", lambda xp, x: (-x) ** 3 + x**0 + 2**x, [V]),
    ("where", lambda xp, x, y: xp.where(x > y, x, 2 * y), [(2, 1), V]),
    ("where", lambda xp, x: xp.where(x > 0.5, 1.0, x), [M]),
    ("broadcast_to", call("broadcast_to", C), [(3, 1)]),
    ("broadcast_arrays", lambda xp, *x: xp.stack(xp.broadcast_arrays(*x)), [(2, 1), V, M]),
    ("reshape", call("reshape", (3, -1)), [M]),
    ("expand_dims", call("expand_dims", axis=1), [M]),
    ("squeeze", call("squeeze", axis=1), [(2, 1)]),
    ("permute_dims", call("permute_dims", (1, 2, 0)), [C]),
    ("matrix_transpose", call("matrix_transpose"), [C]),
    ("moveaxis", call("moveaxis", 0, -1), [C]),
    ("flip", call("flip"), [M]),
    ("flip", call("flip", axis=-1), [M]),
    ("roll", call("roll", 2), [M]),
    ("roll", call("roll", shift=(1, -1), axis=(1, 2)), [C]),
    ("tril", call("tril", k=-1), [C]),
    ("triu", call("triu", k=1), [C]),
    ("take", lambda xp, x: xp.take(x, on(x, [2, 0, 2, 2, 2])), [V]),
    ("take", lambda xp, x: xp.take(x, on(x, [1, -1, 1]), axis=1), [C]),
    ("take_along_axis", lambda xp, x: xp.take_along_axis(x, on(x, [[0, 0], [-1, 1]])), [M]),
    ("take_along_axis", lambda xp, x: xp.take_along_axis(x, on(x, [[[2], [2]]]), axis=1), [C]),
    ("take_along_axis", lambda xp, x: xp.take_along_axis(x, on(x, [[0], [0], [2]])), [(1, 3)]),
    ("getitem", lambda xp, x: x[1, ::-2, None, ...], [C]),
    ("getitem", lambda xp, x: x[1:] * x[:-1] + x[0] + xp.sum(x), [V]),
    ("getitem", lambda xp, x: x[x > 0.5], [M]),
    ("getitem", lambda xp, x: x[on(x, [0, 1, 0]), on(x, [2, 1, 2])], [M]),
    ("getitem", lambda xp, x: x[xp.argmax(x)] * x, [V]),
    ("getitem", lambda xp, x: x[...] * x[()] * x + x[None][0], [S]),
    ("asarray", lambda xp, x: xp.asarray(x, dtype=xp.float64, copy=True), [V]),
    ("astype", lambda xp, x: xp.astype(x, xp.float64), [V]),
    ("full", lambda xp, x: xp.full(M, x, device=device(x)), [S]),
    ("full_like", lambda xp, x, y: xp.full_like(y, x), [S, V]),
    ("concat", lambda xp, x, y: xp.concat([x, xp.ones_like(y), y, x], axis=-1), [M, (2, 1)]),
    ("concat", lambda xp, *x: xp.concat(x, axis=None), [M, V]),
    ("stack", lambda xp, x, y: xp.stack([x, y, x], axis=-2), [M, M]),
    ("unstack", lambda xp, x: xp.multiply(*xp.unstack(x, axis=1)[1:]), [M]),
    ("clip", call("clip", 0.3, 0.7), [M]),
    ("clip", lambda xp, x, y: xp.clip(x, max=y), [M, V]),
    ("var", call("var", correction=1), [M]),
    ("diff", call("diff", n=2, axis=1), [C]),
    ("diff", lambda xp, x, y: xp.diff(x, prepend=y, append=y), [M, (2, 1)]),
    ("vecdot", call("vecdot"), [M, V]),
    ("sort", call("sort", axis=0, descending=True), [M]),
    ("tile", call("tile", (2, 1, 2)), [M]),
    ("repeat", call("repeat", 2), [M]),
    ("repeat", lambda xp, x: xp.repeat(x, on(x, [2, 0, 1]), axis=1), [M]),
    ("linalg.vecdot", call("linalg.vecdot", axis=-2), [C, (3, 1)]),
    ("linalg.cross", call("linalg.cross"), [M, V]),
    ("linalg.cross", call("linalg.cross", axis=-2), [C, (3, 1)]),
    *[
        ("linalg.solve", lambda xp, a, b: xp.linalg.solve(a + on(a, 3 * np.eye(3)), b), pair)
        for pair in ([(3, 3), V], [(2, 3, 3), V], [(3, 3), C], [(2, 3, 3), (3, 2)])
    ],
    ("linalg.matmul", call("linalg.matmul"), [M, V]),
    ("linalg.matrix_transpose", call("linalg.matrix_transpose"), [M]),
    ("linalg.outer", call("linalg.outer"), [V, (2,)]),
    ("operators", lambda xp, x, y: (1 - x) / +y * -x + (x @ y.T)[0, 1] + x % y + x // y, [M, M]),
]

NUMPY = [
    *[(name, call(name), [M]) for name in ("copy", "ravel", "transpose", "sum", "max", "min")],
    *[(name, call(name, 1), [M]) for name in ("sum", "max", "min", "cumsum", "cumprod", "mean")],
    *[(name, call(name), [M]) for name in ("cumsum", "cumprod", "amax", "amin", "sort", "diff")],
    *[(name, call(name), [S]) for name in ("atleast_1d", "atleast_2d", "absolute", "fabs")],
    *[(name, call(name), [V]) for name in SYNONYMS if name[3:] in ("sin", "cos", "tan", "tanh")],
    *[(name, call(name), [V, V]) for name in ("power", "arctan2", "append", "outer", "dot")],
    *[
        (name, lambda np, x, f=name: getattr(np, f)([x, np.ones(x.shape), x]), [shape])
        for name in ("vstack", "hstack", "column_stack", "concatenate", "stack")
        for shape in (V, M)
    ],
    *[(f, lambda np, x, f=f: x * getattr(np, f)(x, 0), [M]) for f in ("argmax", "argmin")],
    *[(f, lambda np, x, f=f: x * getattr(np, f)(x, 0), [M]) for f in ("any", "all")],
    ("reshape", call("reshape", -1), [M]),
    ("squeeze", call("squeeze"), [(1, 3, 1)]),
    ("transpose", call("transpose", (1, -1, 0)), [C]),
    ("swapaxes", call("swapaxes", 0, -1), [C]),
    ("append", call("append", 2.0), [V]),
    ("take", call("take", [5, 0, 5]), [M]),
    ("take", call("take", [[2, 0], [2, 2]], axis=1), [M]),
    ("take", call("take", 1, axis=1), [M]),
    ("take_along_axis", call("take_along_axis", np.array([4, 4]), None), [M]),
    ("dot", call("dot"), [M, (3, 2)]),
    ("dot", call("dot", 2.0), [M]),
    *[
        ("einsum", lambda np, *x, text=text: np.einsum(text, *x), shapes)
        for text, shapes in [
            ("ij,j", [M, V]),
            ("ji", [M]),
            ("ij,nij->n", [(3, 4), C]),
            ("...i, ...i -> ...", [(2, 1, 3), M]),
            ("a...,b", [C, V]),
            ("i,ij,j", [(2,), M, V]),
            ("ij,k->i", [M, V]),
            ("iij->ji", [(2, 2, 3)]),
            ("ii,", [(3, 3), S]),
            ("ij,ij->j", [(1, 3), M]),
        ]
    ],
    ("einsum", lambda np, x: np.einsum("i,ij->j", [1, 2], x, optimize=True), [M]),
    ("cross", lambda np, x, y: np.cross(x, y) + np.cross([0, 0, 1], x), [M, V]),
    ("interp", call("interp", [0.3, 0.5, 0.5, 0.7], [2, -1, 0, 4]), [C]),
    ("interp", call("interp", [0.3, 0.7], [2, 4], left=-1, right=9), [C]),
    ("interp", call("interp", [0.5], [2.0]), [V]),
    ("interp", lambda np, x, a, b: np.interp(2 * x, np.cumsum(a), b), [M, V, V]),
    ("interp", lambda np, b: np.interp(0.4, [0, 1, 2], b), [V]),
    ("linalg.solve", lambda np, b: np.linalg.solve([[2, 1], [0, 3]], b), [M]),
    ("linalg.norm", call("linalg.norm"), [M]),
    ("linalg.norm", call("linalg.norm", 1, axis=1, keepdims=True), [M]),
    ("clip", call("clip", a_min=0.4, a_max=None), [M]),
    ("std", call("std", ddof=1), [M]),
    ("diff", call("diff", prepend=0), [M]),
    ("roll", call("roll", np.array([1, 2]), (0, 1)), [M]),
    ("flip", call("flip", 0), [M]),
    ("tril", call("tril"), [V]),
    ("matmul", lambda np, x: [1.0, 2.0] @ x @ np.arange(3), [M]),
    ("pow", lambda np, x: x ** np.arange(3) + np.float64(2) ** x + x ** np.float32(2), [M]),
    ("maximum", lambda np, x: np.maximum(x, [0.4, 0.5, 0.6]), [M]),
    ("where", lambda np, x: np.where([True, False, True], x, 0), [M]),
    ("getitem", lambda np, x: x[:, [0, 0, 2]] + x[np.int64(1)] + x[[True, False]], [M]),
    ("getitem", lambda np, x: x[np.array([True, False]), :, [1, 1]], [C]),
    ("methods", lambda np, x: x.reshape(3, 2).T.cumsum(1).clip(0, 1).flatten().dot(x.ravel()), [M]),
    ("methods", lambda np, x: x.transpose(1, 0).mean(0) + x.std(axis=1) * x.max() + x.prod(), [M]),
    ("iteration", lambda np, x: sum(part * len(x) for part in x), [M]),
    ("arrays first", lambda np, x: np.ones(3) - np.arange(3) * x, [M]),
]


def _host(x):
    return np.asarray(x if isinstance(x, np.ndarray) else x.to_device(PLACES["strict"][1]))


def _differences(f, points, step=1e-6):
    slopes = [np.zeros_like(point) for point in points]
    for which, slope in enumerate(slopes):
        for index in np.ndindex(slope.shape):
            for sign in (1, -1):
                moved = [point.copy() for point in points]
                moved[which][index] += sign * step
                slope[index] += sign * f(moved) / (2 * step)
    return slopes


def _weighted(x):
    # The sine makes the cotangent depend on the input, so each pullback is differentiated too.
    xp, weights = array_namespace(x), np.cos(np.arange(1.0, 1 + x.size)).reshape(x.shape)
    return xp.sum(xp.sin(x) * on(x, weights))


def _check(function, shapes, place, order, namespace=array_namespace):
    def loss(arrays):
        return _weighted(function(namespace(*arrays), *arrays))

    def slope(arrays):
        return sum(map(_weighted, value_and_grad(loss, arrays)[1]))

    f, (native, where), rng = (loss, slope)[order - 1], PLACES[place], np.random.default_rng(0)
    points = [np.asarray(rng.uniform(0.1, 0.9, shape)) for shape in shapes]
    arrays = [native.asarray(point, device=where, copy=True) for point in points]
    value, gradients = value_and_grad(f, arrays)
    np.testing.assert_allclose(float(value), f(points), atol=1e-12)
    slopes = _differences(f, points)
    for x, point, found, wanted in zip(arrays, points, gradients, slopes, strict=True):
        assert (found.shape, found.dtype, device(found)) == (x.shape, x.dtype, where)
        np.testing.assert_allclose(_host(found), wanted, rtol=1e-4, atol=1e-6)
        np.testing.assert_array_equal(_host(x), point)


def _each(table):
    return [pytest.param(function, shapes, id=name) for name, function, shapes in table]


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize(("function", "shapes"), _each(ARRAY_API))
def test_array_api(function, shapes, place):
    for order in (1, 2):
        _check(function, shapes, place, order)


@pytest.mark.parametrize(("function", "shapes"), _each(NUMPY))
def test_numpy_calls(function, shapes):
    for order in (1, 2):
        _check(function, shapes, "numpy", order, lambda *_: np)


def test_every_rule_is_checked():
    assert {*RULES, *COMPOSITES} <= {name for name, _, _ in ARRAY_API}
    assert set(NUMPY_CALLS) <= {name for name, _, _ in NUMPY}
