"""What a run of `make gpu` found, whether that is a pass, and the report."""

import platform
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

Record = dict[str, Any]

FRAMEWORKS = {"cupy": "CuPy", "cuda": "torch", "jax": "JAX"}
"""By their names as parameters of the fixture `fw`."""
FAILING = ("failed", "skipped", "unfinished", "not started")
OUTCOMES = ("passed", *FAILING, "left out")
"""A test is left out if it needs a package that a GPU machine may lack, such as matplotlib."""
MOST_DETAILS = 40


@dataclass
class Findings:
    frameworks: list[str]
    stand_ins: bool
    devices: list[Record] = field(default_factory=list)
    """For each `framework`: its `version`, its `device`, and whether that `is_gpu`."""
    tests: list[Record] = field(default_factory=list)
    """A `test`, its `framework` and its `outcome` so far. A finished one has a `device` too."""
    timings: list[Record] | None = None
    """The benchmark's rows, or None if it was not run."""
    faults: list[str] = field(default_factory=list)
    """Processes that died or were cut off."""

    def accepts(self, record: Record) -> bool:
        """Whether its device is one that this run is meant for."""
        return bool(record["is_gpu"] or (self.stand_ins and record["version"]))

    def outcomes(self, framework: str | None) -> list[Record]:
        """The furthest that each test got. A module that was not collected has no framework."""
        progress = {"not started": 0, "unfinished": 1}
        ordered = sorted(self.tests, key=lambda each: progress.get(each["outcome"], 2))
        last = {each["test"]: each for each in ordered if each["framework"] == framework}
        return list(last.values())


def problems(found: Findings) -> list[str]:
    """Every reason why the run fails."""
    lines = list(found.faults)
    for name in found.frameworks:
        lines += [f"{FRAMEWORKS[name]}: {each}" for each in _problems_of(found, name)]
    lines += [f"{each['test']} was not collected." for each in found.outcomes(None)]
    if found.timings == []:
        lines.append("The benchmark timed nothing.")
    lines += [f"Benchmark: {row['fault']}" for row in found.timings or [] if row["fault"]]
    return lines


def _problems_of(found: Findings, name: str) -> list[str]:
    probe = next((each for each in found.devices if each["framework"] == name), None)
    if probe is None:
        return ["the search for a GPU did not finish."]
    if not found.accepts(probe):
        return [f"no GPU ({probe['device']})."]
    tests = found.outcomes(name)
    counts = Counter(each["outcome"] for each in tests)
    lines = [f"{counts[kind]} of {len(tests)} tests {kind}." for kind in FAILING if counts[kind]]
    if not counts["passed"]:
        lines.append("no test passed." if tests else "no test was collected.")
    passed = [each for each in tests if each["outcome"] == "passed"]
    elsewhere = Counter(each["device"] for each in passed if not found.accepts(each))
    return lines + [
        f"{count} tests ran on {device}, no GPU." for device, count in elsewhere.items()
    ]


def verdict(found: Findings) -> str:
    result = "FAILED" if problems(found) else "passed"
    if left_out := sum(each["outcome"] == "left out" for each in found.tests):
        result += f", with {left_out} of the tests left out for lack of a package"
    if found.stand_ins:
        return f"No GPU ran. This rehearsal on the CPU, with stand-ins, {result}."
    if not any(each["is_gpu"] for each in found.devices):
        return "FAILED: no GPU was found, and nothing ran."
    return f"The GPU run of {', '.join(FRAMEWORKS[name] for name in found.frameworks)} {result}."


def markdown(found: Findings, command: str, seconds: float) -> str:
    parts = [
        "# stlx on a GPU" if not found.stand_ins else "# A rehearsal of stlx's GPU run",
        f"**{verdict(found)}**",
        "\n".join("- " + each.partition("\n")[0] for each in problems(found)),
        f"`{command}` took {seconds:.0f} s, on Python {platform.python_version()}.",
        "## Tests",
        _table(["framework", "version", "device", *OUTCOMES], _counts(found)),
        "## Benchmark",
        *_benchmark(found),
        *_details(found),
    ]
    return "\n\n".join(filter(None, parts)) + "\n"


def _counts(found: Findings) -> Iterable[list[object]]:
    for probe in found.devices:
        name = probe["framework"]
        counts = Counter(each["outcome"] for each in found.outcomes(name))
        about = FRAMEWORKS[name], probe["version"] or "", probe["device"]
        yield [*about, *[counts[kind] for kind in OUTCOMES]]


def _benchmark(found: Findings) -> list[str]:
    if not found.timings:
        return ["Not run."]
    columns = ["work", "on", "stlx", "peer", "its time", "ratio"]
    return [
        "These are times of the CPU. They say nothing about a GPU." if found.stand_ins else "",
        "Value and gradient in float32. Each answer is checked against stlx's on NumPy, and each "
        "call waits for the device. The ratio is the peer's time over stlx's.",
        _table(columns, [row["cells"] for row in found.timings]),
    ]


def _details(found: Findings) -> Iterable[str]:
    tests = [each for name in [None, *found.frameworks] for each in found.outcomes(name)]
    for kind in OUTCOMES[1:]:
        if chosen := [each for each in tests if each["outcome"] == kind]:
            yield f"## Tests {kind}"
            yield "\n".join(
                f"- `{each['test']}` {each.get('reason', '')}".strip() for each in chosen
            )
    texts = [each for each in problems(found) if "\n" in each]
    texts += [f"{each['test']}\n{each['detail']}" for each in tests if each.get("detail")]
    if texts:
        yield "## Output" + (f", the first {MOST_DETAILS}" if len(texts) > MOST_DETAILS else "")
        yield from (f"````\n{text.strip()}\n````" for text in texts[:MOST_DETAILS])


def _table(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [columns, ["---"] * len(columns), *rows]
    return "\n".join("| " + " | ".join(map(str, cells)) + " |" for cells in lines)
