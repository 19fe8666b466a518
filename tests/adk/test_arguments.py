import pytest

from footlights.adk.reading.arguments import json_path


@pytest.mark.parametrize(
    ("path", "steps"),
    [
        ("$", []),
        ("$.trip.legs[0][ 12 ].to", ["trip", "legs", 0, 12, "to"]),
        ("city", ["city"]),
        ("$.first name.größe", ["first name", "größe"]),
        ("$['a.b[0]'][\"it's\"]['']['7']", ["a.b[0]", "it's", "", "7"]),
        (r"$['it\'s\n\\n\u00e9\ud83d\ude00'].a\.b", ["it's\n\\né😀", "a.b"]),
    ],
)
def test_the_steps_of_a_streamed_arguments_path(path, steps):
    assert json_path(path) == steps
