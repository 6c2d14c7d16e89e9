"""The JSON Schema of design files, with every type of design in the catalogue."""

from functools import reduce
from operator import or_
from typing import Any

from pydantic import Field, create_model

from seqinfer import catalogue
from seqinfer.spec.family import FamilyKeys
from seqinfer.spec.fields import all_sections
from seqinfer.spec.model import Spec


def design_schema() -> dict[str, Any]:
    any_design = reduce(or_, (design.section_type for design in catalogue.DESIGNS.values()))
    # Sections are built on first use, and some versions of pydantic do not count writing a default as one.
    for section in all_sections():
        section.model_rebuild()
    whole = create_model("Spec", __base__=Spec, __doc__=Spec.__doc__, design=(any_design, Field(discriminator="type")))
    schema = whole.model_json_schema()
    for policy in catalogue.POLICIES.values():
        # A policy may add keys to those that all of them have.
        schema["$defs"]["Policy"]["properties"] |= {
            key: described for key, described in policy.model_json_schema()["properties"].items() if key != "prior"
        }
    return _or_hypotheses(schema)


def _or_hypotheses(schema: dict[str, Any]) -> dict[str, Any]:
    """The schema that also takes a file of several hypotheses, each of which has the keys of one design."""
    family = FamilyKeys.model_json_schema()
    node = family["$defs"]["Node"]
    own = {key: value for key, value in schema.items() if key != "$defs"}
    schema["$defs"]["Node"] = own | {"title": "Hypothesis", "properties": node["properties"] | own["properties"]}
    schema["properties"] = schema["properties"] | family["properties"]
    del schema["required"]
    return schema | {"oneOf": [{"required": ["design"]}, {"required": family["required"]}]}
