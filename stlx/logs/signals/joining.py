"""Several files as one log, on their common time axis."""

import os
from collections.abc import Mapping, Sequence
from pathlib import PurePath

from stlx.errors import SignalError
from stlx.logs.signals.contents import LogContents, Note
from stlx.logs.time.dates import ELAPSED, LOCAL, UTC

_PACKED = (".gz", ".bz2", ".xz", ".zip")


def stems(paths: Sequence[str]) -> list[str]:
    """Each file's name without its extension, after as many folders as tell it from the others."""
    parts = []
    for path in map(PurePath, map(os.path.abspath, paths)):
        unpacked = path.with_suffix("") if path.suffix.lower() in _PACKED else path
        parts.append([*path.parts[1:-1], path.name if os.path.isdir(path) else unpacked.stem])
    found = [each[-1] for each in parts]
    for depth in range(2, max(map(len, parts)) + 1):
        pairs = zip(found, parts, strict=True)
        found = [s if found.count(s) == 1 else "/".join(each[-depth:]) for s, each in pairs]
    for stem, given in zip(found, paths, strict=True):
        if found.count(stem) > 1:
            raise SignalError(f"{given}: two of the files to join have this name. Rename one.")
    return found


def joined(files: Mapping[str, LogContents]) -> LogContents:
    """`files` has each one by its stem."""
    parts = list(files.values())
    source = " + ".join(each.source for each in parts)
    notes = [
        Note(f"in {each.source}, {note.text}", note.is_doubtful, note.unless_read)
        for each in parts
        for note in each.notes
    ]
    kind = common_kind({each.source: each.kind for each in parts}, notes, source)
    return LogContents(
        source,
        [f"{stem}.{name}" for stem, each in files.items() for name in each.names],
        [signal for each in parts for signal in each.signals],
        min(each.origin for each in parts),
        kind,
        ", ".join(dict.fromkeys(each.basis for each in parts)),
        unread={name: why for each in parts for name, why in each.unread.items()},
        warnings=[warning for each in parts for warning in each.warnings],
        notes=notes,
        further=[(f"{stem}.", file) for stem, each in files.items() for _, file in each.further],
    )


def common_kind(kinds: Mapping[str, str], notes: list[Note], source: str) -> str:
    """That of clocks which are to share an axis. `kinds` has each by a name for messages."""
    first = {kind: name for name, kind in reversed(list(kinds.items()))}
    if ELAPSED in first and len(first) > 1:
        dated = first.get(UTC) or first[LOCAL]
        raise SignalError(
            f"{source}: {dated} has dates, but {first[ELAPSED]} has {ELAPSED}, so they cannot be "
            "lined up. Give both dates, or count both from the same start."
        )
    if len(first) > 1:
        notes.append(
            Note(
                f"{first[LOCAL]} has {LOCAL}, which are taken as UTC to line them up with "
                f"{first[UTC]}. If they are local time, add their offset, as in 10:00+01:00."
            )
        )
    return UTC if UTC in first else next(iter(first))
