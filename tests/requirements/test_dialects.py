"""What the text of RTAMT and of Breach is read as, and what is refused."""

import pytest

from stlx.errors import ParseError
from stlx.requirements import read_requirements
from stlx.syntax.parser import parse


def spell(text, predicate):
    """`text` with each of the letters P, Q and R replaced by a comparison."""
    return text.translate({ord(name): predicate.format(name.lower()) for name in "PQR"})


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("P -> Q implies R", "(P -> Q) -> R"),
        ("P | Q & !R", "P or (Q and not R)"),
        ("P <-> Q -> R", "P iff (Q -> R)"),
        ("P xor Q iff R", "not (P iff (Q iff R))"),
        ("P U Q until[1:2] R", "(P until_exclusive Q) until_exclusive[1,2] R"),
        ("P S Q U R", "P since_exclusive (Q until_exclusive R)"),
        ("P unless[1,2] Q", "G[0,2] P or P until_exclusive[1,2] Q"),
        ("P W Q", "G P or P until_exclusive Q"),
        ("X P and Y Q", "not next not P and not previous not Q"),
        ("sX P and s_prev Q", "next P and previous Q"),
        ("rise(P) or fall(Q)", "rise(P) or fall(Q)"),
        ("G[100:300ms] F[5 ms, 1s] P", "G[0.1,0.3] F[0.005,1] P"),
        ("always(p) and not q", "G P and not Q"),
        ("p + q", "p + q > 0"),
        ("a + b - c !== -a * b / c;", "a + b - c != -a * b / c"),
        ("pow(a, 2) <= ln(b) + log(c, 10)", "a^2 <= log(b) + log(c) / log(10)"),
        ("Gx/y.z >= nothing", "`Gx/y.z` >= nothing"),
    ],
)
def test_rtamt_formulas(text, expected):
    formulas = read_requirements(spell(text, "{} > 0"), "rtamt")
    assert formulas == {"out": parse(spell(expected, "{} > 0"))}


@pytest.mark.parametrize("end", ["", ";"])
def test_an_rtamt_specification(end):
    text = f"""
        specification Tank  // the title
        from plant.messages import Reading
        input Reading tank
        output float full
        int valve
        const float low = -0.5
        const int wait = 200
        @topic(tank, plant/tank)
        /* in centimetres,
           not metres */
        depth = tank.level * 100{end}
        full = depth >= low{end}
        always(full -> eventually[0:wait ms] valve == 0){end}
    """
    assert list(read_requirements(text, "rtamt").items()) == [
        ("full", parse("tank.level * 100 >= -0.5")),
        ("out", parse("G (tank.level * 100 >= -0.5 -> F[0,0.2] valve == 0)")),
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a - b + c > 0", "Add parentheses"),
        ("a / b * c > 0", "Add parentheses"),
        ("0 < a < 1", "Join the two"),
        ("(a > 0) + 1 > 0", "is a formula"),
        ("a != 0", "!=="),
        ("a > 0 && b > 0", "conjunction"),
        ("a > 0 # why", "//"),
        ("p = sin(a) > 0", "'sin'"),
        ("p = a > 0x10", "Expected an operator"),
        ("p = a > 0 b > 0", "Expected an operator"),
        ("a > 0\nb > 0", "'out' is already defined"),
        ("p = not q\nq = a > 0", "before its definition"),
        ("ev a\nb > 0", "'ev' is not a type"),
        ("float a = 1\na > 0", "only a const"),
        ("G[0:T] a > 0", "const float T"),
        ("G[0:1 h] a > 0", "units of time"),
        ("G[2:1] a > 0", "0 <= a <= b"),
        ("G (a > 0", "ends too soon"),
    ],
)
def test_rtamt_refusals(text, message):
    with pytest.raises(ParseError, match=message):
        read_requirements(text, "rtamt")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("P or Q => R", "P or (Q -> R)"),
        ("P => Q or R", "(P -> Q) or R"),
        ("P => Q => R", "P -> (Q -> R)"),
        ("P and Q => R", "(P and Q) -> R"),
        ("not P until Q and R", "((not P) until Q) and R"),
        ("P until Q until R", "P until (Q until R)"),
        ("P until_[0,1] Q until R", "(P until[0,1] Q) until R"),
        ("P until Q until_[0,1] R", "P until (Q until[0,1] R)"),
        ("alw P and ev_[.5, 2.] Q", "(G P) and F[0.5,2] Q"),
        ("always_[1 inf] hist_[0,2*3] once P", "G[1,inf] H[0,6] O P"),
        ("x[ t ] and true or (0)", "x != 0 and true or false"),
        ("-x[t]^2^3 ~= 2^-1 .* y[t] ./ pi", "-((x^2)^3) != 2^-1 * y / 3.141592653589793"),
        ("max(abs(F[t]), 1) == G[t] - next[t] + 1", "max(abs(`F`), 1) == `G` - `next` + 1"),
        ("tanh(x[t]) * sign(y[t]) < tan(atan2(y[t], 2))", "tanh(x) * sign(y) < tan(atan2(y, 2))"),
        ("tanh[t] * sign[t] < tan[t] + atan2", "tanh * sign < tan + $atan2"),
        ("ev_[0, sign(3)] P", "F[0,1] P"),
        ("alw_[0,tau] x[t] < limit", "G[0,$tau] x < $limit"),
    ],
)
def test_breach_formulas(text, expected):
    text = spell(text, "{}[t] > 0")
    assert read_requirements(text, "breach") == {text: parse(spell(expected, "{} > 0"))}


@pytest.mark.parametrize("length", [202, 50_000])
@pytest.mark.parametrize(("dialect", "link"), [("rtamt", "x > 0 -> "), ("breach", "x[t] > 0 => ")])
def test_a_chain_of_implications_is_nested(dialect, link, length):
    with pytest.raises(ParseError, match="limit of 200"):
        read_requirements(link * length + "true", dialect)


def test_a_breach_file():
    text = """
        input signal level, signal  # both measured
        output signal valve
        param high = 2e1, stop=30, wait = 1/2
        rise := level[t] > high
        valve := valve[t] == 1
        param stop = 30
        drains := alw_[0, stop - wait]
            (rise => ev_[0,wait] valve)
    """
    assert list(read_requirements(text, "breach").items()) == [
        ("rise", parse("level > 20")),
        ("valve", parse("valve == 1")),
        ("drains", parse("G[0,29.5] (level > 20 -> F[0,0.5] valve == 1)")),
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a := x[t-d] > 0", r"x\[t-d\] must read .* needs a value"),
        ("a := x[0] > 0", "t plus or minus a fixed time"),
        ("a := x[t-t/2] > 0", "t plus or minus a fixed time"),
        ("a := x[t] > t", "time t"),
        (
            "a := sinh(x[t]) > 0",
            "'sinh'.* sign, floor, ceil of one argument, and atan2, min and max of",
        ),
        ("a := atan2(x[t]) > 0", "'atan2'"),
        ("a := norm(x[t]) > 0", "'norm'"),
        ("a := norm(x[t], 2) > 0", "'norm'"),
        ("a := minimum(x[t], 2) > 0", "'minimum'"),
        ("a := max(x[t]) > 0", "'max'"),
        ("a := rise(x[t] > 0)", "'rise'"),
        ("a := av_ev_[0,1] x[t] > 0", "av_ev"),
        ("a := x[t] > 0 && y[t] > 0", "write and"),
        ("a := 0 < x[t] < 1", "Unexpected '<'"),
        ("a := alw[0,1] x[t] > 0", r"alw_\[a,b\]"),
        ("a := alw_[0, 1-2] x[t] > 0", "0 <= a <= b"),
        ("a := alw typo", "`typo` is neither"),
        ("a := alw b\nb := x[t] > 0", "before its definition"),
        ("a := x[t] > 0\na := x[t] > 1", "already defined"),
        ("signal x\na := x > 0", r"x\[t\]"),
        ("param k=1\na := x[t] > k\nparam k=2", "another value"),
        ("param k=j", "must be a number"),
        ("param k=0/0", "NaN"),
        ("param a=1\na := x[t] > 0", "both a param and a formula"),
    ],
)
def test_breach_refusals(text, message):
    with pytest.raises(ParseError, match=message):
        read_requirements(text, "breach")


def test_breach_shifts_by_numbers_and_params():
    text = "param dt = 0.1\na := x[t+dt] - x[ t - 2*dt + 1 ] > 0 and x[t] != 1"
    assert str(read_requirements(text, "breach")["a"]) == "x[t+0.1] - x[t+0.8] > 0 and x != 1"
