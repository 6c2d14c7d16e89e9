"""A design file of several hypotheses that share alpha through a graph. Each has the sections of a design file."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field, ValidationError

from seqinfer import limits
from seqinfer.errors import listing, quote, suggest
from seqinfer.source import PathLike, Source
from seqinfer.spec.design import Problems
from seqinfer.spec.fields import Label, Probability, Section, Share, Whole
from seqinfer.spec.load import DesignFile, Overrides, design_in, faults_of, placed, read_document, without_nulls
from seqinfer.spec.model import Spec, digest
from seqinfer.spec.yamlfile import Document

# Shares that add up to 1 can pass it by this much in binary.
_SLACK = 1e-9


class Node(Section):
    """A hypothesis's place in the graph. Its other keys are those of a design file."""

    model_config = ConfigDict(extra="ignore")

    share: Share = Field(default=0.0, description="Its share of alpha at the start.")
    passes: dict[Label, Share] = Field(default={}, description="The part of its share that each other one then gets.")


class FamilyKeys(Section):
    """A seqinfer design file of several hypotheses."""

    version: Annotated[Literal[1], Whole] = 1
    name: Label | None = None
    alpha: Probability = Field(description="The chance of any false rejection.")
    hypotheses: Annotated[dict[Label, Node], Field(min_length=1, max_length=limits.HYPOTHESES)]


@dataclass(frozen=True)
class Family:
    """The counterpart of `Spec`."""

    name: str | None
    alpha: float
    nodes: dict[str, Node]
    #: Each at the whole of alpha.
    members: dict[str, DesignFile]

    def plain(self) -> dict[str, Any]:
        return {"name": self.name, **self.meaning()} if self.name else self.meaning()

    def meaning(self) -> dict[str, Any]:
        hypotheses = {
            name: {"share": node.share, "passes": dict(node.passes), **self.members[name].spec.meaning()}
            for name, node in self.nodes.items()
        }
        return {"version": 1, "alpha": self.alpha, "hypotheses": hypotheses}

    @cached_property
    def sha256(self) -> str:
        return digest(self.meaning())

    def at_level(self, name: str, level: float) -> DesignFile:
        """One hypothesis as a design of its own, whose test and boundary have this level."""
        member = self.members[name]
        spec = member.spec
        level = float(f"{level:.12g}")  # 0.025 x 0.4 is 0.01, without a last digit of rounding error
        test = spec.test.model_copy(update={"alpha": level})
        return replace(member, spec=_with(spec, test=test, design=spec.design.at_level(level)))


def _with(spec: Spec, **sections: Any) -> Spec:
    """A new one, since a copy would keep the cached hash."""
    return Spec.model_construct(**{key: getattr(spec, key) for key in Spec.model_fields} | sections)


@dataclass(frozen=True)
class FamilyFile:
    spec: Family
    document: Document
    sha256: str


def load_file(
    design: PathLike | Source | Mapping[str, Any], overrides: Overrides | None = None, *, unsized: bool = False
) -> DesignFile | FamilyFile:
    """A design file of either kind. `unsized` is as for `load_design`."""
    return file_in(*read_document(design), overrides or Overrides(), unsized=unsized)


def file_in(
    document: Document, sha256: str | None, overrides: Overrides, *, unsized: bool = False
) -> DesignFile | FamilyFile:
    if not (isinstance(document.value, dict) and "hypotheses" in document.value):
        return design_in(document, sha256, overrides, unsized=unsized)
    raw = without_nulls(document.value)
    try:
        keys = FamilyKeys.model_validate(raw)
    except ValidationError as error:
        raise document.error(document.problems + faults_of(error, document, raw, FamilyKeys)) from None
    problems = document.problems + [placed(document, key, text) for key, text in _graph_problems(keys)]
    if problems:
        raise document.error(problems)
    written = dict(zip(keys.hypotheses, document.value["hypotheses"].values(), strict=True))
    members = {name: _member(document, name, each, keys.alpha, overrides, unsized) for name, each in written.items()}
    family = Family(keys.name, keys.alpha, keys.hypotheses, members)
    return FamilyFile(family, document, sha256 or family.sha256)


def _graph_problems(keys: FamilyKeys) -> Iterator[tuple[tuple[str, ...], str]]:
    nodes = keys.hypotheses
    if keys.alpha >= 0.5:
        yield ("alpha",), f"{keys.alpha:g} is not a significance level. Give one below 0.5, such as 0.025."
    total = sum(node.share for node in nodes.values())
    if not 0 < total <= 1 + _SLACK:
        yield ("hypotheses",), f"the shares add up to {total:g}. Give parts of alpha that add up to 1 at most."
    for name, node in nodes.items():
        key = ("hypotheses", name, "passes")
        for other in node.passes:
            if other == name or other not in nodes:
                others = [each for each in nodes if each != name]
                yield key, f"{quote(other)} is no other hypothesis.{suggest(other, others)} They are {listing(others)}."
        if sum(node.passes.values()) > 1 + _SLACK:
            yield key, f"adds up to {sum(node.passes.values()):g}. A hypothesis can pass on all its share, and no more."
    reached = {name for name, node in nodes.items() if node.share}
    for _ in nodes:
        reached |= {other for name in reached & set(nodes) for other, part in nodes[name].passes.items() if part}
    for name in nodes:
        if total and name not in reached:
            yield ("hypotheses", name), "has no share, and none is passed to it, so it could never be rejected."


def _member(
    document: Document, name: str, written: Any, alpha: float, overrides: Overrides, unsized: bool
) -> DesignFile:
    own = {key: value for key, value in written.items() if key not in Node.model_fields}
    test = own.get("test") or {}
    if isinstance(test, dict) and test.get("alpha") is None:
        own["test"] = test | {"alpha": alpha}
    part = document.part(("hypotheses", name), own)
    member = design_in(part, None, overrides, unsized=unsized)
    if problems := [placed(part, tuple(key.split(".")), text) for key, text in _member_problems(member.spec, alpha)]:
        raise part.error(problems)
    return member


def _member_problems(spec: Spec, alpha: float) -> Problems:
    if spec.design.takes_any_looks and "planned looks" in spec.design.traits:
        yield "design.max_n", "among several hypotheses each look is solved at many levels. Give design.looks."
    if spec.test.level != alpha:
        yield "test.alpha", "is set by the graph. Leave it out, and give the hypothesis a share."
    if spec.test.method != "stagewise" or spec.test.null_vector:
        yield "test.method", "among several hypotheses, each has the repeated test of its boundary. Leave this out."
    yield from spec.design.problems_in_a_graph(spec.test)
