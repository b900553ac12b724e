"""The JSON Schema of study files, made from the settings classes.

    python tests/support/schema.py

writes it to `app/study.schema.json`. It is in draft 7, which editors know best.
"""

import json
from pathlib import Path

from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from macrovol.flows.study.settings import Specification, StudyWide
from macrovol.flows.study.validation import _sections
from macrovol.models.registry import KINDS
from macrovol.sources.settings import TRANSFORM_CODES

SHIPPED = Path(__file__).parents[2] / "app/study.schema.json"
TEXT, NUMBER, FALSE = {"type": "string"}, {"type": "number"}, {"const": False}
HORIZON = {"type": "integer", "minimum": 0}
# What each validator that runs before a setting's type lets in besides. A new one must be listed.
SHORT_FORMS = {
    "<lambda>": [TEXT, {"type": "integer"}],  # evaluate's one item for a list
    "_as_list": [TEXT],
    "_as_text": [NUMBER],
    "_blocks": [],
    "_count_or_auto": [],
    "_expand": [TEXT],
    "_factors": [],
    "_groups_file": [],
    "_horizons": [HORIZON, {"type": "array", "items": HORIZON, "minItems": 1, "maxItems": 1}],
    "_listed": [],
    "_own_lag": [],
    "_path": [],
    "_switched": [{"type": "boolean"}],
    "_switched_off": [FALSE],
    "_switched_on": [],  # only a variant has a shock to drop
    "_transform_name": [{"enum": list(TRANSFORM_CODES)}],
    "_true_as_auto": [{"const": True}],
    "_with_its_own_defaults": [],
    "str": [NUMBER],
}


class ForToml(GenerateJsonSchema):
    """TOML has no null, and a study file may write many settings in a short form."""

    def function_before_schema(self, schema):
        forms = SHORT_FORMS[schema["function"]["function"].__name__]
        return self.get_union_of_schemas([self.generate_inner(schema["schema"]), *forms])

    def get_union_of_schemas(self, schemas):
        return schemas[0] if len(schemas) == 1 else super().get_union_of_schemas(schemas)

    def nullable_schema(self, schema):
        """Editors read nan, a scenario's free period, as null."""
        inner = self.generate_inner(schema["schema"])
        return inner | {"type": ["number", "null"]} if inner.get("type") == "number" else inner

    def default_schema(self, schema):
        return {k: v for k, v in super().default_schema(schema).items() if v is not None}

    def tuple_schema(self, schema):
        found = super().tuple_schema(schema)
        if pair := found.pop("prefixItems", None):
            found["items"] = self.get_union_of_schemas(pair)
        return found

    def model_schema(self, schema):
        """A class's name and docstring are for programmers."""
        found = super().model_schema(schema)
        if "anyOf" in found:  # the table is the first of its forms
            found["anyOf"][0]["additionalProperties"] = found.pop("additionalProperties")
        return {k: v for k, v in found.items() if k not in ("title", "description")}

    def field_title_should_be_set(self, schema):
        return False


def _table(properties, **more):
    return {"type": "object", "properties": properties, "additionalProperties": False, **more}


def _changes(keys, own):
    """A sweep or a variant. Its keys are checked, dotted or nested, but not their values."""
    patterns = {section: rf"({'|'.join(names)})(\..+)?$" for section, names in keys.items()}
    return _table(
        own | {section: {"propertyNames": {"pattern": f"^{x}"}} for section, x in patterns.items()},
        patternProperties={rf"^{section}\.{x}": {} for section, x in patterns.items()},
    )


def study_schema():
    classes = Specification, StudyWide, *KINDS.values()
    _, found = models_json_schema(
        [(each, "validation") for each in classes],
        ref_template="#/definitions/{model}",
        schema_generator=ForToml,
    )
    definitions = found["$defs"]
    sections, wide = (definitions.pop(each.__name__)["properties"] for each in classes[:2])
    del definitions["ModelSettings"]
    for kind in KINDS.values():
        definitions[kind.__name__]["required"] = ["kind"]
    keys = {
        name: sorted(next(_sections(field.annotation)).model_fields)
        for name, field in Specification.model_fields.items()
    }
    keys["model"] = sorted({key for kind in KINDS.values() for key in kind.model_fields})
    sections["model"] = _table(
        {key: {} for key in keys["model"]},  # so that a misspelt key is named, whatever the kind
        oneOf=[{"$ref": f"#/definitions/{kind.__name__}"} for kind in KINDS.values()],
    )
    variant = {
        "name": TEXT | {"description": "The run's label."},
        "skip": {"type": "boolean", "description": "Whether to leave it out until asked for."},
    }
    own = {
        "name": TEXT | {"description": "The study's name in the store. Default: the file's."},
        "description": TEXT | {"description": "A sentence for the top of the report."},
        "sweep": _changes(keys, {}) | {"description": "Lists of values, by dotted key."},
        "variants": {"type": "array", "items": _changes(keys, variant) | {"required": ["name"]}},
    }
    for section in (sections | wide).values():
        section.pop("default", None)
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "A macrovol study",
        **_table(own | sections | wide, required=["data", "model"]),
        "definitions": definitions,
    }


def _text(value, depth=0):
    """JSON with a line for each setting."""
    if depth == 4 or not (value and isinstance(value, dict)):
        return json.dumps(value, ensure_ascii=False)
    lines = (f"{' ' * depth} {json.dumps(k)}: {_text(v, depth + 1)}" for k, v in value.items())
    return "{\n" + ",\n".join(lines) + f"\n{' ' * depth}}}"


if __name__ == "__main__":
    SHIPPED.write_text(_text(study_schema()) + "\n", "utf-8")
