import json
from contextlib import suppress
from datetime import UTC, datetime

from hypothesis import given
from hypothesis import strategies as st

from sodarcal.contract.commands import COMMANDS, CommandRequest
from sodarcal.contract.messages import Reply
from sodarcal.errors import InputError

NOW = datetime(2026, 1, 1, tzinfo=UTC)
KEYS = st.sampled_from(sorted({key for model in COMMANDS.values() for key in model.model_fields}))
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(st.characters(codec=None)),
    st.lists,
    max_leaves=4,
)
PAYLOADS = st.binary() | st.dictionaries(KEYS | st.text(), VALUES).map(
    lambda d: json.dumps(d).encode()
)


@given(st.sampled_from(list(COMMANDS)), PAYLOADS)
def test_any_payload_is_a_command_or_a_refusal_that_can_be_sent(name, payload):
    request = CommandRequest(name=name, payload=payload, was_retained=False)
    try:
        assert isinstance(request.command(NOW), COMMANDS[name])
    except InputError as error:
        reply = Reply(id=request.command_id(), command=name, state="refused", reason=str(error))
        assert json.loads(reply.packet().payload)["reason"]


def test_a_deadline_without_a_zone_is_utc():
    def accepted(expires):
        payload = json.dumps({"expires": expires}).encode()
        with suppress(InputError):
            return CommandRequest(name="park", payload=payload, was_retained=False).command(NOW)

    assert accepted("2026-01-01T00:00:01")
    assert not accepted("2025-12-31T23:59:59")
