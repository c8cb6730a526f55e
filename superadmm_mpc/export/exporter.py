"""From a controller's description to the files of its export."""

from collections.abc import Iterable
from dataclasses import dataclass
from importlib.util import find_spec
from typing import TYPE_CHECKING

import numpy as np

from superadmm_mpc.config.limits import FREE_BOUND
from superadmm_mpc.config.wording import listed, suggestion
from superadmm_mpc.control.controller import Controller
from superadmm_mpc.errors import ConfigError
from superadmm_mpc.export.c_text import check_name
from superadmm_mpc.export.runtime_sources import runtime_files
from superadmm_mpc.loading import revise
from superadmm_mpc.specification import Spec

if TYPE_CHECKING:
    from superadmm_mpc.export.budget import Build

_TABLE_BYTES = 48 << 20  # as in smpc_default_settings


@dataclass(frozen=True)
class Export:
    files: dict[str, str]  # the text of each, by its path in the folder
    build: "Build"
    full: "Build"  # what it would be with no limit on memory


def export(spec: Spec, name: str, memory: int | None = None, movable: Iterable[str] = ()) -> Export:
    """Raises ConfigError for what cannot be exported.

    `memory` is in bytes. `movable` names channels that the file leaves free and `set_bounds` may
    bound, as "x.speed", or as "x" or "y" for all of a kind.
    """
    _refuse_unsupported(spec)
    check_name(name)
    # These import the compiled kernel.
    from superadmm_mpc.export.budget import Build, fit
    from superadmm_mpc.export.own_files import own_files
    from superadmm_mpc.solvers.riccati import RiccatiSolver

    if spec.config.solver.formulation != "riccati":
        spec = revise(spec, {"solver": {"formulation": "riccati"}})
    controller, model = Controller(spec), spec.model
    _give_rows(controller, movable)
    names = (*spec.measured, *model.states, *model.outputs, *model.inputs, *model.disturbances)
    assert isinstance(controller.solver, RiccatiSolver)
    settings = controller.solver.settings | {"table_bytes": _TABLE_BYTES}
    full = Build(controller.design(), settings, names)
    build = full if memory is None else fit(full, memory)
    runtime = runtime_files(name, build.small)
    return Export(own_files(spec, name, build, runtime) | runtime, build, full)


def _refuse_unsupported(spec: Spec) -> None:
    if spec.config.path is not None:
        raise spec.source.error(
            "path", "path cannot be exported: following one needs the equations in each period"
        )
    if spec.relinearizes:
        raise spec.source.error(
            "model.linearize",
            "model.linearize is plan, which cannot be exported: it needs the equations in each "
            "period. With `linearize: operating_point` they export as one linear model",
        )
    if find_spec("superadmm_mpc._kernel") is None:
        raise ConfigError(
            "export needs the compiled kernel to lay out the controller's memory: "
            "install the package again, with a C compiler and Python's headers"
        )


def _give_rows(controller: Controller, movable: Iterable[str]) -> None:
    """A channel keeps the row that its first finite bound gives it."""
    model = controller.spec.model
    channels = {"x": model.states, "y": model.outputs, "u": model.inputs}
    known = [*channels, *(f"{kind}.{each}" for kind in channels for each in channels[kind])]
    wanted = {"u", *movable}
    for unknown in sorted(wanted - set(known)):
        raise ConfigError(
            f"--movable {unknown}: no such channel{suggestion(unknown, known)}. "
            f"Give {listed(known, 'or')}"
        )
    far = FREE_BOUND / 10
    controller.set_bounds(
        **{
            f"{kind}_max": np.where(
                [bool({kind, f"{kind}.{n}"} & wanted) for n in names], far, np.inf
            )
            for kind, names in channels.items()
        }
    )
    controller.set_bounds()
