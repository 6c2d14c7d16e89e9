"""The JSON Schema of design files, with every type of design in the catalogue."""

from functools import reduce
from operator import or_
from typing import Any

from pydantic import Field, create_model

from seqinfer import catalogue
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
    return schema
