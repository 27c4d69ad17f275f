import json
from pathlib import Path

from jsonschema import Draft202012Validator

SCHEMAS = Path(__file__).parents[2] / "schemas"


def schema(name):
    return json.loads((SCHEMAS / f"{name}.schema.json").read_text())


def validator(name, closed=False):
    """With `closed`, a field that the schema does not describe is an error."""
    return Draft202012Validator(_close(schema(name)) if closed else schema(name))


def _close(part):
    if not isinstance(part, dict):
        return part
    closed = {key: _close(value) for key, value in part.items()}
    if part.get("type") == "object":
        closed.setdefault("additionalProperties", False)
    return closed
