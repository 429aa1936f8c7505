"""Which message answers which. Requests carry no number, so only the MID can tell."""

from drivers import LinkError, RefusedError
from drivers.open_protocol.codec import Frame, decode, read_integer
from drivers.open_protocol.messages import Mid, explain

_DATA_REPLIES: dict[int, Mid] = {
    Mid.START: Mid.GREETING,
    Mid.FETCH_RESULT: Mid.STORED_RESULT,
    Mid.KEEP_ALIVE: Mid.KEEP_ALIVE,
}


class Refusal(RefusedError):  # noqa: N818
    def __init__(self, mid: int, code: int | None) -> None:
        super().__init__(f"the controller refused MID {mid:04}: {explain(code)}")
        self.code = code


class SilenceError(LinkError):
    """A request went unanswered on a link that is still open."""


def answers(message: Frame, request: Frame) -> bool:
    if message.mid == Mid.REFUSED:
        return _names(message, request)
    if request.mid in _DATA_REPLIES:
        return message.mid == _DATA_REPLIES[request.mid]
    if (request.mid, message.mid) == (Mid.SUBSCRIBE_RESULTS, Mid.RESULT):
        return True  # it may hold up the acceptance until it has been stored
    return message.mid == Mid.ACCEPTED and _names(message, request)


def refusal_in(reply: Frame, request: Frame) -> Refusal | None:
    if reply.mid != Mid.REFUSED:
        return None
    return Refusal(request.mid, read_integer(reply.data[4:7]))  # two digits or three


def _names(message: Frame, request: Frame) -> bool:
    named = read_integer(message.data[:4])
    if request.mid in (Mid.SUBSCRIBE, Mid.UNSUBSCRIBE):
        return named in (request.mid, decode(request)["target_mid"])
    return named == request.mid
