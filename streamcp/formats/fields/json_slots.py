"""The slots of a JSON message, by the roles that its format gives to fields."""

import re
from collections.abc import Callable, Iterator

from streamcp.formats.fields import slots
from streamcp.formats.fields.slots import Role, Slot, spelling

Path = tuple[str, ...]  # keys and indexes. A list of numbers as a whole ends with `EACH`.

EACH = "\\*"  # no key, since those with a backslash have no slots

_DEEPEST, _LONGEST_KEY = 12, 200  # paths are compared and remembered
_STRING = b'"(%b)"' % spelling(slots.STRING).pattern
_TOKEN = re.compile(rb"(?:%b\s*+:\s*+)?(?:%b|([{\[])|([}\]])|([^\s,\]}]++))" % (_STRING, _STRING))
_STRING_TOKEN, _OPENING, _CLOSING = 2, 3, 4
_BARE = {
    Role.VALUE: (slots.JSON_NUMBER,),
    Role.TIME: (slots.EPOCH,),
    Role.UNREAD: (slots.JSON_NUMBER,),
    Role.NAME: (slots.INTEGER,),
}
_QUOTED = {
    Role.VALUE: (slots.DECIMAL, slots.WORDS),
    Role.TIME: (slots.EPOCH,),
    Role.UNREAD: (slots.TEXT,),
    Role.NAME: (slots.STRING,),
}
_RFC3339 = re.compile(rb"(%b)(?:Z|([-+]\d\d):?(\d\d))?" % spelling(slots.CLOCK).pattern)
_ENDS_A_LIST = re.compile(rb"\s*+\]")


def json_slots(payload: bytes, at: int, role_of: Callable[[Path], Role | None]) -> Iterator[Slot]:
    """The payload need not be valid, since the parser sees it before anything is learnt."""
    around: list[tuple[Path, int]] = []
    path: Path = ()
    index = 0
    while token := _TOKEN.search(payload, at):
        at, group, key = token.end(), token.lastindex or 0, token[1]
        if group == _CLOSING:
            path, index = around.pop() if around else ((), 0)
            continue
        if len(around) > _DEEPEST or (key and (len(key) > _LONGEST_KEY or b"\\" in key)):
            return
        place = (*path, str(index) if key is None else key.decode(errors="replace"))
        index += 1
        if group == _OPENING:
            around.append((path, index))
            path, index = place if len(around) > 1 else (), 0
            if token[group] == b"[" and (series := _series(payload, at, role_of((*path, EACH)))):
                at = series.end
                yield series
            elif token[group] == b"{" and path and role_of(path) is Role.LABELS:
                inside = spelling(slots.OBJECT).match(payload, at) or token
                yield Slot(at, at := inside.end(), slots.OBJECT, Role.LABELS)
        elif around and (role := role_of(place)) and (slot := _scalar(token, group, role)):
            yield slot


def _scalar(token: re.Match[bytes], group: int, role: Role) -> Slot | None:
    start, end = token.span(group)
    if role is Role.TIME and (time := _RFC3339.fullmatch(token[group])):
        ahead = 3600 * int(time[2] or 0) + 60 * int((time[2] or b"+")[:1] + (time[3] or b"0"))
        return Slot(start, start + time.end(1), slots.CLOCK, role, 1, ahead)
    kinds = (_QUOTED if group == _STRING_TOKEN else _BARE).get(role, ())
    return next(
        (Slot(start, end, k, role) for k in kinds if spelling(k).fullmatch(token[group])), None
    )


def _series(payload: bytes, at: int, role: Role | None) -> Slot | None:
    if role is None:
        return None
    kind = _BARE[role][0] | slots.SERIES
    found = spelling(kind).match(payload, at)
    is_whole = found and _ENDS_A_LIST.match(payload, found.end())
    return Slot(*found.span(), kind, role) if found and is_whole else None
