"""What the page may change: mutes, acknowledgements and acceptances."""

from typing import Literal

import msgspec

from streamcp.controls import Controls, ControlsUnavailableError, can_accept
from streamcp.errors import UserError
from streamcp.monitoring.console.casebook import Casebook
from streamcp.monitoring.server import Response


class _Action(msgspec.Struct, forbid_unknown_fields=True):
    action: Literal["acknowledge", "unacknowledge", "accept", "mute", "end_mute"]
    id: str  # of a problem, or of the mute to end
    group: bool = False  # also the other open problems of its incident
    seconds: float = 0  # of a mute
    shown: float | None = None  # when the latest page that the person saw was published
    by: str = ""
    note: str = ""


def act(body: bytes, user: str | None, controls: Controls, cases: Casebook) -> Response:
    """`user` is whom a proxy vouches for. Without one, the page says who acts."""
    try:
        asked = msgspec.json.decode(body, type=_Action)
        _carry_out(asked, user or asked.by.strip(), controls, cases)
    except ControlsUnavailableError as error:
        return Response(str(error).encode(), status=503)
    except (UserError, ValueError) as error:
        return Response(str(error).encode(errors="replace"), status=400)
    return Response(b"ok\n")


def _carry_out(asked: _Action, by: str, controls: Controls, cases: Casebook) -> None:
    if asked.action == "end_mute":
        controls.end_mute(asked.id, by=by, note=asked.note)
        return
    group = cases.board().group_of(asked.id)
    meant = [c for c in group if not c.closing and (asked.group or c.page.id == asked.id)]
    if not meant:
        raise UserError("that problem is not open")
    problems = [case.page for case in meant]
    if asked.action == "mute":
        streams = sorted({problem.stream for problem in problems})
        controls.mute(asked.seconds, streams=streams, by=by, note=asked.note or "from the console")
    elif asked.action == "accept":
        # If none of them can be, the first one's refusal says why.
        for problem in [*filter(can_accept, problems)] or problems:
            controls.accept(problem, by=by, note=asked.note)
    elif asked.action == "unacknowledge":
        for problem in filter(controls.acknowledgement_of, problems):
            controls.acknowledge(problem, undo=True, by=by, note=asked.note)
    else:
        if asked.shown is not None and any((c.paged or 0) > asked.shown for c in meant):
            raise UserError("there has been another page since this was shown; look again")
        for problem in problems:
            controls.acknowledge(problem, by=by, note=asked.note)
