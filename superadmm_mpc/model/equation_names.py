"""Which names a model's equations declare, and whether each one that they use is among them."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from graphlib import CycleError

from superadmm_mpc.config import limits
from superadmm_mpc.config.expression import FUNCTIONS, Expression, in_dependency_order
from superadmm_mpc.config.parameters import circular
from superadmm_mpc.config.schema.equation_fields import naming_mistake
from superadmm_mpc.config.schema.model_section import ModelSection
from superadmm_mpc.config.sizes import Axis
from superadmm_mpc.config.source import Key, Report, split_key
from superadmm_mpc.config.wording import listed, suggestion
from superadmm_mpc.model.state_space import Axes


@dataclass(frozen=True)
class Formulas:
    """A model's expressions, in which every name is known."""

    parameters: Mapping[str, float]  # those that have a number of their own
    definitions: Mapping[str, Expression]  # with the other parameters; each after those it uses
    dynamics: tuple[Expression, ...]
    outputs: tuple[Expression, ...]


def declared_axes(section: ModelSection, report: Report, key: str) -> Axes:
    """States and outputs that are not listed are those that have equations, in their order."""

    def axis(noun: str, default: Collection[str], least: int) -> Axis:
        at, given = f"{key}.{noun}", getattr(section, noun)
        names = tuple(default if given is None else given)
        unlisted = {"states": "equations", "outputs": "output_equations"}.get(noun, noun)
        if not report.trusts(at) or (given is None and not report.trusts(f"{key}.{unlisted}")):
            return Axis(None, noun, at)
        if len(names) < least:
            report.add(at, "is required: the equations need at least one, by name")
        elif len(names) > limits.EQUATIONS:
            report.add(at, f"has {len(names):,} names, but the limit is {limits.EQUATIONS}")
        elif twice := [name for name in dict.fromkeys(names) if names.count(name) > 1]:
            report.add(at, f"has {listed(twice, 'and')} more than once, but names must differ")
        else:
            return Axis(len(names), noun, at, names)
        return Axis(None, noun, at)

    states = axis("states", section.equations or (), 1)
    outputs = Axis(None, "outputs", key)
    if states.size or section.outputs or section.output_equations:
        outputs = axis("outputs", section.output_equations or states.names, 1)
    return Axes(states, axis("inputs", (), 1), outputs, axis("disturbances", (), 0))


def read_formulas(section: ModelSection, axes: Axes, report: Report, key: str) -> Formulas | None:
    """None where the report has a mistake."""
    if any(axis.size is None for axis in vars(axes).values()):
        return None
    at, before = split_key(key), len(report)
    known = _declare(section, axes, report, at)
    complete = report.trusts(f"{key}.parameters", f"{key}.definitions") and len(report) == before
    for part in ("definitions", "equations", "output_equations") if complete else ():
        for name, expression in (getattr(section, part) or {}).items():
            for used in expression.names:
                if used not in known:
                    message = _unknown(used, known, axes.outputs.names)
                    report.add((*at, part, name), message)
    dynamics = _one_each(section.equations or {}, axes.states, (), report, (*at, "equations"))
    outputs = _one_each(
        section.output_equations, axes.outputs, known, report, (*at, "output_equations")
    )
    derived = {name: each for name, each in section.parameters.items() if each.names}
    definitions = derived | section.definitions
    try:
        order = in_dependency_order(definitions)
    except CycleError as error:
        name, message = circular(error)
        if complete:
            report.add((*at, "definitions", name), message)
        return None
    if not complete or not report.trusts(f"{key}.equations", f"{key}.output_equations"):
        return None
    parameters = {n: each.value({}) for n, each in section.parameters.items() if n not in derived}
    ordered = {name: definitions[name] for name in order}
    return Formulas(parameters, ordered, dynamics, outputs) if len(report) == before else None


def _declare(section: ModelSection, axes: Axes, report: Report, at: Key) -> dict[str, str]:
    """Each name that an expression may use, with the key that declares it."""
    known: dict[str, str] = {}
    groups: dict[str, Collection[str]] = {
        "states": axes.states.names,
        "inputs": axes.inputs.names,
        "disturbances": axes.disturbances.names,
        "parameters": section.parameters,
        "definitions": section.definitions,
    }
    for group, names in groups.items():
        for name in names:
            place = (*at, group, name) if isinstance(names, Mapping) else (*at, group)
            start = "" if isinstance(names, Mapping) else f"has {name}, which "
            if mistake := naming_mistake(name):
                report.add(place, start + mistake)
            elif known.setdefault(name, group) != group:
                report.add(place, f"{start}is among the {known[name]} too, but names must differ")
    return known


def _unknown(name: str, known: Collection[str], outputs: Collection[str]) -> str:
    start = f"uses {name[:60]}, which is"
    if name in FUNCTIONS:
        return f"{start} a function: write {name}(…)"
    if name in outputs:
        return f"{start} an output: to use it here, put its expression under definitions"
    if name in ("t", "time"):
        return f"{start} not known: to depend on time, add a state whose rate is 1"
    hints = {"e": " (write exp(x) for e^x)", "dt": " (declare it under parameters)"}
    hint = hints.get(name) or suggestion(name, [*known, "pi"])
    return f"{start} not a known name{hint}. The names are {listed(known, 'and')}"


def _one_each(
    written: Mapping[str, Expression], axis: Axis, known: Collection[str], report: Report, at: Key
) -> tuple[Expression, ...]:
    """An expression for each of the axis's names. A `known` name may stand for itself."""
    missing = [name for name in axis.names if name not in written and name not in known]
    strays = [name for name in written if name not in axis.names]
    trusted = report.trusts(".".join(map(str, at)))
    for name in strays:
        report.add(
            (*at, name),
            f"is for none of the {axis.noun}{suggestion(name, missing or axis.names)}, "
            f"which are {listed(axis.names, 'and')}",
        )
    if missing and trusted and not strays:
        hint = suggestion(missing[0], known)
        report.add(
            at, f"has none for {listed(missing)}{hint}, but each of the {axis.noun} needs one"
        )
    return tuple(written.get(name, Expression((name,))) for name in axis.names)
