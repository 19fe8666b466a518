"""The sliced parser and the quick walks, with Python's `json` and `base64` as the oracles."""

import base64
import json
import random
import tracemalloc

import pytest

from footlights import Settings
from footlights.errors import LimitError, RequestError
from footlights.protocols.base import compact
from footlights.protocols.inbound import file_from_base64
from footlights.server.json_slices import parse
from footlights.text import json_safe, redacted, same_json

SETTINGS = Settings()
WORDS = ["", "a", '"', "\\", '\\"', "],[", '{"a":1},', "é\n\x1f\x7f", "😀", "\ud83d", "1e5,", "\u2028"]


def any_value(dice, depth=0):
    kind = dice.randrange(3 if depth > 4 else 6)
    if kind < 3:
        number = dice.choice([dice.random(), 1.0, -2.5]) * 10.0 ** dice.randint(-20, 20)
        return dice.choice([dice.choice(WORDS), number, dice.choice([0, -7, 10**30, True, None])])
    items = [any_value(dice, depth + 1) for _ in range(dice.randrange(5))]
    return items if kind == 3 else {dice.choice(WORDS): item for item in items}


def outcome(read, *args, **options):
    try:
        return json.dumps(json_safe(read(*args, **options)) if read is json.loads else read(*args, **options))
    except ValueError:
        return "refused"


def test_slices_of_any_size_read_what_json_reads_and_refuse_what_it_refuses():
    dice = random.Random(1)
    for _ in range(1500):
        text = json.dumps(any_value(dice), indent=dice.choice([None, 1]))
        at = dice.randrange(len(text))
        spoilt = text[:at] + dice.choice(["", *',:"[]{} \\1']) + text[at + dice.randrange(2) :]
        for each in (text, spoilt):
            size = dice.choice([1, 8, 40, 200, 10**6])
            assert outcome(parse, each, SETTINGS, size=size) == outcome(json.loads, each), (each, size)


@pytest.mark.parametrize("size", [1, 30, 10**6])
def test_the_limit_on_depth_is_the_same_for_slices_of_any_size(size):
    def nested(depth):
        return "[" * (depth - 2) + "[[1], 2]" + ", 3]" * (depth - 2)

    assert parse(nested(64), SETTINGS, size=size) == json.loads(nested(64))
    with pytest.raises(LimitError, match="nested"):
        parse(nested(65), SETTINGS, size=size)


def test_a_fault_is_placed_in_the_whole_text():
    with pytest.raises(ValueError, match="line 101 column 2"):
        parse("[" + "1,\n" * 100 + "2x, 3]", SETTINGS, size=20)


def test_a_state_of_just_the_limit_is_taken_however_it_is_spelt():
    state = {"rows": [{"é": n} for n in range(300)]}
    settings = Settings(max_state_bytes=len(compact(state).encode()))
    body = {"state": state, "other": [state, state]}
    assert parse(json.dumps(body, indent=4), settings, [("state",)], size=100) == body


def test_an_oversized_state_is_refused_with_most_of_it_unread():
    text = json.dumps({"state": {"rows": [{"n": 1}] * 300_000}})
    tracemalloc.start()
    try:
        with pytest.raises(LimitError, match="state may take"):
            parse(text, Settings(max_state_bytes=10_000), [("state",)])
        assert tracemalloc.get_traced_memory()[1] < len(text)
    finally:
        tracemalloc.stop()


def test_compact_text_is_what_json_writes():
    dice = random.Random(2)
    for value in (json_safe(any_value(dice, dice.randrange(6))) for _ in range(3000)):
        assert compact(value) == json.dumps(value, ensure_ascii=False, separators=(",", ":"))


def test_equal_values_are_the_same_unless_one_has_true_for_1():
    assert same_json({"a": [1], "b": 2}, {"b": 2.0, "a": [1]})
    assert not same_json({"a": [1], "b": 2}, {"b": 2, "a": [True]})


@pytest.mark.parametrize("key", ["ID_TOKEN", "clientSecret", "codeVerifier", "code_verifier", "refreshtoken"])
def test_each_kind_of_secret_is_found(key):
    assert redacted([{key: "x"}, json.dumps({key: "x"})]) == [{key: "[redacted]"}, "[redacted]"]


def test_base64_is_taken_in_any_spelling_and_nothing_else_is():
    dice = random.Random(3)
    for _ in range(2000):
        data = "".join(dice.choices("AAAb9+-_/= \n*é", k=dice.randrange(9)))
        bare = "".join(data.split()).replace("-", "+").replace("_", "/").rstrip("=")
        padded = bare + "=" * (-len(bare) % 4)
        try:
            base64.b64decode(padded, validate=True)
        except ValueError:
            with pytest.raises(RequestError):
                file_from_base64(data, "image/png")
        else:
            assert file_from_base64(data, "image/png").data == padded
