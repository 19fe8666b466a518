"""What users write down or have stored: settings, `footlights.toml` and events."""

import dataclasses
from typing import get_args, get_type_hints

from pydantic import BaseModel

import footlights
from footlights import events
from tests.releases.surface import schemas
from tests.releases.surface.listing import REQUIRED
from tests.releases.surface.python import field_traits, words


def settings():
    prefix = footlights.Settings.model_config["env_prefix"]
    for name, field in footlights.Settings.model_fields.items():
        alias = field.validation_alias
        for variable in getattr(alias, "choices", [alias or prefix + name]):
            yield f"variable {variable.upper()}", [f"sets {name}", *field_traits(field)]


def config_keys():
    schema = _config_model().model_json_schema()
    yield "toml", []
    yield from schemas.keys("toml", schema, schema)


def _config_model():
    """It is private and may move, so it is known by its keys."""
    assert footlights.Pipeline  # Loads it.
    models = [BaseModel]
    for model in models:
        models += model.__subclasses__()
    ours = {model for model in models if model.__module__.startswith("footlights.")}
    [model] = [model for model in ours if {"policy", "nodes", "predict_state"} <= model.model_fields.keys()]
    return model


def stored_events():
    """Defaults count, because a row leaves out each field that has its default."""
    kinds = list(get_args(events.Event))
    for kind in kinds:
        yield f"stored {kind.__name__}", ["event"] * (kind in get_args(events.Event))
        hints = get_type_hints(kind)
        for field in dataclasses.fields(kind):
            yield f"stored {kind.__name__} > {field.name}", [_default(field), *words(hints[field.name])]
            kinds += [inner for inner in _dataclasses_in(hints[field.name]) if inner not in kinds]


def _default(field):
    if field.default_factory is not dataclasses.MISSING:
        return f"default {field.default_factory()!r}"
    return REQUIRED if field.default is dataclasses.MISSING else f"default {field.default!r}"


def _dataclasses_in(annotation):
    if dataclasses.is_dataclass(annotation):
        yield annotation
    for inner in get_args(annotation):
        yield from _dataclasses_in(inner)
