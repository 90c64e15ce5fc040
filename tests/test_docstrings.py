"""Every public class, method and function has a numpydoc docstring that matches its signature."""

import inspect
import pkgutil
from dataclasses import dataclass, fields, is_dataclass
from functools import cached_property
from importlib import import_module

import pytest
from numpydoc.docscrape import NumpyDocString

import hopfsk

# Only hopfsk calls their constructors, whose arguments are private types.
MADE_BY_HOPFSK = {"Coupling", "StreamingFilter", "TraceFits"}


def public_modules():
    yield hopfsk
    for found in pkgutil.walk_packages(hopfsk.__path__, "hopfsk."):
        if "._" not in found.name:
            yield import_module(found.name)


def is_ours(thing):
    return (getattr(thing, "__module__", None) or "").partition(".")[0] == "hopfsk"


def members(cls):
    """The public methods and properties, as plain functions. Those from scikit-learn are left out."""
    for name in dir(cls):
        member = None if name.startswith("_") else getattr(cls, name, None)
        if isinstance(member, property):
            member = member.fget
        elif isinstance(member, cached_property):
            member = member.func
        member = inspect.unwrap(getattr(member, "__func__", member))
        if inspect.isfunction(member) and is_ours(member):
            yield member


def public_objects():
    found = {}
    for module in public_modules():
        for name in getattr(module, "__all__", ()):
            thing = getattr(module, name)
            if callable(thing):
                for each in (thing, *(members(thing) if inspect.isclass(thing) else ())):
                    found[f"{each.__module__}.{each.__qualname__}"] = each
    return found


def names_in(entries):
    return [name.strip() for entry in entries for name in entry.name.split(",")]


def parameters_of(function):
    stars = {inspect.Parameter.VAR_POSITIONAL: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    parameters = inspect.signature(function).parameters.values()
    return [stars.get(each.kind, "") + each.name for each in parameters if each.name not in ("self", "cls")]


def expected_entries(thing):
    """The section that must list the arguments, and their names. A result type lists its fields as attributes."""
    if not inspect.isclass(thing):
        return "Parameters", parameters_of(thing)
    if issubclass(thing, Warning) or thing.__name__ in MADE_BY_HOPFSK:
        return "Parameters", []
    if issubclass(thing, tuple):
        return "Attributes", list(thing._fields)
    if is_dataclass(thing) and thing.__dataclass_params__.frozen:
        return "Attributes", [field.name for field in fields(thing)]
    return "Parameters", parameters_of(thing.__init__)


def problems(thing):
    doc = NumpyDocString(inspect.cleandoc(thing.__doc__ or ""))  # not getdoc, which would take a base's docstring
    found = []
    if len(doc["Summary"]) != 1 or not doc["Summary"][0].endswith("."):
        found.append("no summary of one line that ends in a full stop")
    section, expected = expected_entries(thing)
    if sorted(documented := names_in(doc[section])) != sorted(expected):
        found.append(f"{section} lists {documented}, not {expected}")
    for section in ("Parameters", "Attributes", "Returns"):
        for entry in doc[section]:
            if not entry.type:
                found.append(f"{section}: {entry.name} has no type")
            if not "".join(entry.desc).strip():
                found.append(f"{section}: {entry.name or entry.type} has no description")
    if not inspect.isclass(thing):
        returns = inspect.signature(thing).return_annotation not in (None, "None")  # mypy demands the annotation
        if returns != bool(doc["Returns"]):
            found.append("no Returns" if returns else "Returns, but nothing is returned")
    return found


PUBLIC = public_objects()


@pytest.mark.parametrize("name", PUBLIC)
def test_the_docstring_is_complete(name):
    assert problems(PUBLIC[name]) == []


def test_the_walk_finds_each_kind_of_member_and_none_of_scikit_learns():
    names = {thing.__qualname__ for thing in PUBLIC.values()}
    assert names >= {"main", "Recording.with_times", "Smoother.denoise", "_Transforms.transform", "HopfPipeline.score"}
    assert names >= {"_OfFits.from_estimator", "Cycle.period", "Oscillator.cycle", "RhythmFeatures.transform"}
    assert not [name for name in names if name.endswith(("get_params", "set_output", "_request"))]


GOOD = """Scale a number.

Parameters
----------
x : float
    The number.
factor : float, default=2.0
    The multiplier.

Returns
-------
float
    The product.
"""


@pytest.mark.parametrize(
    ("docstring", "problem"),
    [
        (GOOD.removeprefix("Scale a number.\n\n"), "no summary"),
        (GOOD.replace("factor :", "scale :"), "Parameters lists ['x', 'scale'], not ['x', 'factor']"),
        (GOOD.replace("x : float\n    The number.\n", ""), "Parameters lists ['factor']"),
        (GOOD.replace("x : float", "x"), "x has no type"),
        (GOOD.replace("    The number.\n", ""), "x has no description"),
        (GOOD.partition("Returns")[0], "no Returns"),
    ],
    ids=["summary", "renamed", "left out", "type", "description", "returns"],
)
def test_a_bad_docstring_fails(docstring, problem):
    def scale(x: float, factor: float = 2.0) -> float:
        return factor * x

    scale.__doc__ = GOOD
    assert problems(scale) == []
    scale.__doc__ = docstring
    (found,) = problems(scale)
    assert problem in found


def test_a_result_type_without_a_docstring_fails():
    @dataclass(frozen=True)
    class Result:
        value: float

    assert problems(Result) == ["no summary of one line that ends in a full stop", "Attributes lists [], not ['value']"]
