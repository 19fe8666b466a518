"""The keys of a JSON Schema, however its models are named and nested."""

from tests.releases.surface.listing import REQUIRED


def traits(schema, document):
    variants = list(_variants(schema, document))
    words = [
        word for each in variants for word in each.get("enum", [each["const"]] if "const" in each else [])
    ]
    # A table's default is made of those of its keys, which may grow.
    has_default = "default" in schema and not isinstance(schema["default"], dict)
    default = [f"default {schema['default']!r}"] if has_default else []
    return default + [f"takes {word!r}" for word in dict.fromkeys(words)]


def keys(item, schema, document):
    tables = [each for each in _variants(schema, document) if each.get("type") == "object"]
    for name in dict.fromkeys(name for table in tables for name in table.get("properties", ())):
        options = [table["properties"][name] for table in tables if name in table.get("properties", ())]
        inner = options[0] if len(options) == 1 else {"anyOf": options}
        required = all(name in table.get("required", ()) for table in tables)
        yield f"{item} > {name}", [REQUIRED] * required + traits(inner, document)
        yield from keys(f"{item} > {name}", inner, document)
    for table in tables:
        if isinstance(inner := table.get("additionalProperties"), dict):
            yield f"{item} > *", traits(inner, document)
            yield from keys(f"{item} > *", inner, document)


def _variants(schema, document):
    """Each shape that a value may have. A list stands for its items."""
    if "$ref" in schema:
        target = document
        for step in schema["$ref"].split("/")[1:]:
            target = target[step]
        yield from _variants(target, document)
    elif options := schema.get("anyOf") or schema.get("oneOf") or ("items" in schema and [schema["items"]]):
        for option in options:
            yield from _variants(option, document)
    else:
        yield schema
