"""Which of a log's signals a name means."""

from collections.abc import Callable, Iterable, Sequence

from stlx.errors import SignalError, suggestion
from stlx.syntax.words import quote


def named(names: Sequence[str], name: str) -> list[int]:
    """The places of this name, or else of those that end in it after a `.` or a `/`."""
    if exact := [at for at, each in enumerate(names) if each == name]:
        return exact
    name = unquoted(name)
    # The case of a single letter carries meaning: t is time and T is temperature.
    cases: list[Callable[[str], str]] = [str] if len(name) == 1 else [str, str.casefold]
    for case in cases:
        if whole := [at for at, each in enumerate(names) if case(each) == case(name)]:
            return whole
    for case in cases if name else ():
        endings = case(f".{name}"), case(f"/{name}")
        if partial := [at for at, each in enumerate(names) if case(each).endswith(endings)]:
            return partial
    return []


def unquoted(cell: str) -> str:
    """Some exports put single quotes around their names and times."""
    return cell[1:-1] if len(cell) > 2 and cell[0] == cell[-1] == "'" else cell


def the_one(source: str, names: Sequence[str], name: str, found: Sequence[int]) -> int:
    """`found` are the places that answer to `name`."""
    if len(found) == 1:
        return found[0]
    candidates = list(dict.fromkeys(names[at] for at in found))
    if len(candidates) == 1:
        first, second = found[0] + 1, found[1] + 1
        raise SignalError(
            f"{source}: columns {first} and {second} share the name {candidates[0]!r}. "
            "Give each its own name in the header."
        )
    shown = ", ".join(map(quote, candidates[:20])) + ", ..." * (len(candidates) > 20)
    raise SignalError(f"{source}: {name!r} could be any of {shown}. Write more of the name.")


def among(names: Sequence[str], wanted: Iterable[str], further: Sequence[str] = ()) -> set[str]:
    """The names that the wanted ones mean, for a reader that loads no others.

    One of the `further` names is meant only if none of the first is.
    """
    chosen, known = set[str](), {*names, *further}
    for name in wanted:
        found = [name] if name in known else [names[at] for at in named(names, name)]
        found = found or [further[at] for at in named(further, name)]
        chosen.update(found if len(found) == 1 else ())
    return chosen


def advice_for(name: str, names: Sequence[str]) -> str:
    """For a name that nothing answers to."""
    # `turtle1/pose.x` reads as a division, and `q[0]` as a part of a vector.
    longer = [quote(each) for each in names if name in each and quote(each) != each][:1]
    hints = [f"A name such as {each} goes in backticks in a formula." for each in longer]
    return " ".join([suggestion(name, names), *hints])
