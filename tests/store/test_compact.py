"""What is big is stored once, rows are folded, and all of it reads back as it was written."""

import asyncio
import base64
import json
import random
from functools import partial

import pytest
from google.adk.agents import LlmAgent
from google.adk.models import BaseLlm, LlmResponse
from google.genai import types
from pydantic_core import to_json
from sqlalchemy import event, func, select

from footlights.adk.services.artifacts import StoredArtifacts
from footlights.events import (
    Attachment,
    Entry,
    Invoked,
    StateSet,
    TaskCompleted,
    TaskStarted,
    TextDelta,
    TextEnded,
    UserMessage,
    Voice,
)
from footlights.store import across_contexts, contexts, schema
from footlights.store.compact import blobs, deflate, references
from footlights.store.compact.references import Cutter
from footlights.store.log import reading
from footlights.store.log.writer import current_writer
from footlights.testing import Call
from footlights.turns import Address
from tests.support.agents import agent
from tests.support.wire import user_message

both = pytest.mark.usefixtures("each_database")
VOICE = Voice("a", "agent", "user", "full")
HERE = Address("main", "ada", "c")
PICTURE = random.Random(0).randbytes(700_001)
PART = types.Part.from_bytes(data=PICTURE, mime_type="image/png")
ENCODED = base64.b64encode(PICTURE).decode()


def words(rng, count):
    return " ".join(f"é{rng.randrange(10**6)}" for _ in range(count))


async def held(log):
    """How many bytes the blobs have, and how many claims there are on them."""
    size = select(func.coalesce(func.sum(func.length(schema.blobs.c.data)), 0))
    claims = select(func.count()).select_from(schema.blob_holders)
    return await log.database.read(lambda connection: (connection.scalar(size), connection.scalar(claims)))


def odd_value(rng, depth=0):
    file = rng.randbytes(rng.choice([0, 700, 768, 800, 24_576, 24_577, 60_000]))
    text = base64.b64encode(file).decode()
    at = rng.randrange(len(text) + 1)
    values = [
        *(text, text.rstrip("="), text + text, f"data:image/png;base64,{text}", file.hex()),
        *(base64.urlsafe_b64encode(file).decode(), base64.encodebytes(file).decode(), text[:-2] + "B="),
        text[:at] + rng.choice(['"', "\\", "-", "=", ",", "é", "\n"]) + text[at:],
        *("\x01t" + "A" * 24 + "\x02", "x" * len(file), words(rng, 900), 10**30, None, list(range(900))),
    ]
    if depth < 2 and rng.random() < 0.4:
        return {rng.choice([f"k{n}", text]): odd_value(rng, depth + 1) for n in range(rng.randrange(5))}
    return rng.choice(values)


def test_any_json_comes_back_as_it_was():
    rng, cut = random.Random(1), 0
    for _ in range(150):
        state = {f"k{n}": odd_value(rng) for n in range(rng.randrange(4))}
        text, cutter = to_json({"other": odd_value(rng), "values": state}).decode(), Cutter("ada")
        data = cutter.cut(text, [rng.choice([state, state, odd_value(rng)])]).encode()
        cut += bool(cutter.blobs)
        while references.MARK.encode() in data:
            data = references.filled(data, cutter.blobs)
        assert data.decode() == text
    assert cut > 75


@pytest.mark.parametrize(
    ("shape", "allowed"),
    [
        (lambda texts, turn: {"turn": turn, "document": " ".join(texts)}, 0),
        (lambda texts, turn: {f"k{n}": each for n, each in enumerate(texts)} | {"k500": turn}, 0),
        (lambda texts, turn: {"page": {"rows": texts[:500], "turn": turn, "more": texts[500:]}}, 10_000),
        (lambda texts, turn: {"document": " ".join([*texts[:9], "new" * turn, *texts[9:]])}, 10_000),
    ],
    ids=["a small key", "one of many keys", "a nested value", "an insertion"],
)
def test_a_small_change_to_a_big_state_costs_little(shape, allowed):
    rng, cutter, sizes = random.Random(2), Cutter("ada"), []
    texts = [words(rng, 11) for _ in range(1000)]
    for turn in (1, 22):
        state = shape(texts, turn)
        assert len(cutter.cut(to_json(state).decode(), [state])) < 900
        sizes.append(sum(map(len, cutter.blobs.values())))
    assert sizes[1] - sizes[0] <= allowed


def test_what_was_compressed_still_opens():
    stored = bytes.fromhex("c3efd144903edced0e60815a0b00")
    assert deflate.decompress(stored) == 'TextDelta 0 {"voice":{"path":"a"},"function_call":{"id":"adk-1"}}'


@both
async def test_a_folded_log_reads_the_same_from_any_position(open_log):
    log, rng, written = await open_log(), random.Random(3), []
    writer = await log.claim(HERE)
    for task, length in enumerate([2, 700, 40, 9]):
        middle = [TextDelta(VOICE, "m", "a b\n\u2028"), TextEnded(VOICE, "m", words(rng, 50)), Invoked("i")]
        middle += [StateSet({"document": words(rng, 400)}), TextEnded(VOICE, "m", "long " * 15_000)]
        body = rng.choices(middle, [300, 10, 10, 1, 1], k=length)
        ending = [TaskCompleted()] if task != 2 else []
        for each in (TaskStarted(f"r{task}", None), *body, *ending):
            written.append(Entry(writer.head + 1, f"t{task}", rng.randrange(1, 2**41), each))
            writer.append(f"t{task}", each, written[-1].at)
            if rng.random() < 0.05:
                await writer.stored()
    await writer.stored()

    read = partial(reading.entries, key=writer.lease.context_key)
    assert await log.database.read(read) == written
    for _ in range(60):
        after, until = sorted(rng.sample(range(len(written) + 5), 2))
        kinds = rng.choice([None, (TextEnded,), (Invoked, TaskCompleted), (StateSet,)])
        limit = rng.choice([None, 1, 2, 64])
        expected = [each for each in written[after:until] if not kinds or isinstance(each.event, kinds)]
        page = partial(read, after=after, until=until, kinds=kinds, limit=limit)
        assert await log.database.read(page) == expected[:limit]
    rows = await log.database.read(lambda db: db.scalar(select(func.count()).select_from(schema.events)))
    assert rows < len(written) / 8


class Painter(BaseLlm):
    model: str = "painter"

    async def generate_content_async(self, llm_request, stream=False):
        yield LlmResponse(content=types.Content(role="model", parts=[PART]))


def saver(name):
    async def save(tool_context):
        await tool_context.save_artifact(name, PART)
        return {"same": (await tool_context.load_artifact(name)) == PART}

    return agent("a", Call("save"), "Saved.", "Yes.", tools=[save])


@both
@pytest.mark.parametrize("way", ["uploaded", "painted", "saved"])
async def test_a_picture_is_stored_once_and_goes_with_its_context(serve, open_log, way):
    roots = {"uploaded": agent("a"), "painted": LlmAgent(name="a", model=Painter()), "saved": saver("p.png")}
    client, log = await asyncio.to_thread(serve, roots[way]), await open_log()
    upload = [{"type": "binary", "mimeType": "image/png", "data": ENCODED}]
    first = user_message(upload if way == "uploaded" else "Draw.")
    live = client.agui(None, "c", messages=[first], runId="r")
    client.agui(None, "c", messages=[first, user_message("Again.")])
    assert (await held(log))[0] == pytest.approx(len(PICTURE), abs=1024)

    history = client.get("agui/message_snapshot/c")
    if way == "uploaded":
        assert ENCODED in history.text
        assert roots[way].model.requests[-1].contents[0].parts == [PART]
    else:
        links = [each["content"]["url"] for each in history.json()["messages"] if "activityType" in each]
        assert client.get(client.origin + links[0]).content == PICTURE
    assert client.agui(None, "c", messages=[first], runId="r") == live
    assert client.delete("agui/thread/c").is_success
    assert await held(log) == (0, 0)


@both
async def test_a_users_artifact_outlives_the_context_that_saved_it(serve, open_log):
    client, log = await asyncio.to_thread(serve, saver("user:p.png")), await open_log()
    client.say(context="c")
    assert (await held(log))[0] == pytest.approx(len(PICTURE), abs=1024)
    assert client.delete("agui/thread/c").is_success
    artifacts, key = (
        StoredArtifacts(log.database),
        {"app_name": "main", "user_id": "user", "filename": "p.png"},
    )
    assert await artifacts.load_artifact(**key) == PART
    await artifacts.delete_artifact(**key)
    assert await held(log) == (0, 0)


@both
async def test_users_share_no_blob_and_a_reference_cannot_be_written(open_log):
    log, message = await open_log(), UserMessage("m", (Attachment("image/png", ENCODED),))
    ada, bob = [await log.claim(Address("main", user, "c")) for user in ("ada", "bob")]
    ada.append("t", TaskStarted("r", message))
    await ada.stored()
    [row] = await log.database.read(lambda db: db.scalars(select(schema.events.c.data)).all())
    copied = [StateSet({"row": row, row: json.dumps(row)}), TaskStarted("r", message)]
    for each in copied:
        bob.append("u", each)
    await bob.stored()
    assert (await held(log))[0] > 2 * len(PICTURE)
    await log.database.write(partial(contexts.delete, key=ada.lease.context_key))
    assert [entry.event async for entry in log.entries(bob.lease.context_key, 1)] == copied


@both
async def test_a_key_is_found_inside_a_blob(open_log):
    log = await open_log()
    writer, wanted = await log.claim(HERE), StateSet({"user:notes": "a note " * 500})
    writer.append("", wanted)
    writer.append("", StateSet({"notes": "a note " * 500}))
    await writer.stored()
    find = partial(
        across_contexts.entries, pipeline="main", user="ada", kinds=[StateSet], containing='"user:'
    )
    assert [entry.event for _, entry in await log.database.read(find)] == [wanted]


@both
async def test_a_big_file_goes_in_short_transactions_and_holds_up_only_its_own_log(open_log):
    log, sizes = await open_log(), []
    heavy, light = await log.claim(HERE), await log.claim(Address("main", "bob", "c"))
    file = base64.b64encode(random.Random(4).randbytes(4_000_000)).decode()

    def note(_, __, statement, rows, *___):
        if statement.startswith("INSERT INTO footlights_blobs"):
            sizes.append(len(rows))

    event.listen(await log.database.write(lambda db: db.engine), "before_cursor_execute", note)
    written = [TaskStarted("r", UserMessage("m", (Attachment("image/png", file),))), Invoked("i")]
    heavy.append("t", written[0])
    light.append("u", Invoked("i"))
    await light.stored()
    heavy.append("t", written[1])
    await heavy.stored()
    assert [entry.event async for entry in log.entries(heavy.lease.context_key, 1)] == written
    assert len(sizes) >= 4_000_000 // blobs.HEAVY_BYTES


@both
async def test_the_blobs_of_a_save_that_was_cut_short_go_with_the_context(open_log):
    log = await open_log()
    writer = await log.claim(HERE)

    async def save():
        current_writer.set(writer)
        key = {"app_name": "main", "user_id": "ada", "session_id": "c", "filename": "p.png"}
        await StoredArtifacts(log.database).save_artifact(**key, artifact=PART)

    def die(_, __, statement, *___):
        if statement.startswith("INSERT INTO footlights_artifacts"):
            raise ZeroDivisionError

    event.listen(await log.database.write(lambda db: db.engine), "before_cursor_execute", die)
    with pytest.raises(ZeroDivisionError):
        await asyncio.create_task(save())
    assert (await held(log))[0] > 0
    await log.database.write(partial(contexts.delete, key=writer.lease.context_key))
    assert await held(log) == (0, 0)
