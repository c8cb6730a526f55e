"""`simulate`: one or more controllers, each over one or more seeds, and what came of it."""

import itertools
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from superadmm_mpc.control.controller import Controller
from superadmm_mpc.loading import load_spec, revise, spec_from_dict
from superadmm_mpc.output_files import check_destination, plot_path
from superadmm_mpc.simulation.closed_loop import record_loop
from superadmm_mpc.simulation.integration import Nonlinear, PlantFunction
from superadmm_mpc.simulation.plant import Plant
from superadmm_mpc.simulation.record import Run
from superadmm_mpc.simulation.reports.csv_export import save_csv
from superadmm_mpc.simulation.reports.summary import report, worst_of
from superadmm_mpc.simulation.timing import steps
from superadmm_mpc.specification import Spec

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Source = str | os.PathLike[str] | Mapping[str, Any]

DEFAULT_MODEL_ERROR = 0.05  # for repeated runs of a file that has nothing random in it
MOST_VALUES = 200_000_000  # recorded over all runs: 1.6 GB
MOST_STEPS = 2_000_000  # in one run
BAR_DELAY = 1.0  # seconds: a quicker study shows no progress bar
_NOTHING_MOVED = "Nothing moved. To see a response, set reference, simulation.x0 or an event."


@dataclass(frozen=True, repr=False)
class Simulation:
    """The runs, variant by variant and then seed by seed. Printing it gives the report."""

    runs: tuple[Run, ...]
    notes: tuple[str, ...] = ()

    @property
    def worst(self) -> Run:
        return worst_of(self.runs)

    def save_csv(self, path: str | os.PathLike[str]) -> None:
        _check_destinations([run.spec for run in self.runs], csv=path)
        save_csv(self.runs, Path(path))

    def save_plot(self, path: str | os.PathLike[str]) -> None:
        from superadmm_mpc.simulation.reports.plot import save_plot

        _check_destinations([run.spec for run in self.runs], plot=path)
        save_plot(self.runs, Path(path))

    def figure(self) -> "Figure":
        """The plot as a matplotlib figure, for a notebook or for further drawing."""
        from superadmm_mpc.simulation.reports.plot import draw

        return draw(self.runs)

    def __repr__(self) -> str:
        idle = [_NOTHING_MOVED] if all(map(_is_idle, self.runs)) else []
        return "\n\n".join([report(self.runs), *self.notes, *idle])


def _is_idle(run: Run) -> bool:
    still = np.allclose(run.x, run.x[0], rtol=1e-12, atol=0)
    return still and len(run.x) > 1 and set(run.metrics.statuses) == {"solved"}


def simulate(
    *sources: Source,
    overrides: Mapping[str, object] | None = None,
    compare: Mapping[str, Sequence[object]] | None = None,
    runs: int = 1,
    derivative: PlantFunction | None = None,
    next_state: PlantFunction | None = None,
    output: PlantFunction | None = None,
    csv: str | os.PathLike[str] | None = None,
    plot: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> Simulation:
    """Run the closed loop offline, as the `simulation` section of each source describes it.

    Args:
        sources: Controller files, example names or mappings. Several are overlaid.
        overrides: Values for dotted keys, such as `{"cost.R": 0.5}`.
        compare: Several values for dotted keys. Every combination is run and overlaid.
        runs: How often to repeat each, with the seeds from `simulation.seed` upwards.
        derivative: A nonlinear plant `f(x, u)` that returns dx/dt. Each of the three functions
            takes `(x, u, d)` where the model has measured disturbances.
        next_state: Or one that returns the state a period later.
        output: A nonlinear `y = h(x, u)`.
        csv: Where to write the signals.
        plot: Where to write the picture.
        progress: Whether a run that takes over a second shows a bar on a terminal.
    """
    from threadpoolctl import threadpool_limits
    from tqdm import tqdm

    if not sources:
        raise TypeError("simulate needs a controller file, an example's name or a mapping")
    if isinstance(runs, bool) or not isinstance(runs, int | np.integer) or runs < 1:
        raise ValueError(f"runs must be a whole number of at least 1, not {runs!r}")
    nonlinear = Nonlinear(derivative, next_state, output)
    variants = _variants(sources, overrides or {}, compare or {})
    notes = _add_model_error(variants, nonlinear) if runs > 1 else []
    _check_destinations(list(variants.values()), csv, plot)
    _check_size(list(variants.values()), runs)
    # Whatever cannot be built is reported before any time is spent on running.
    controllers = {label: Controller(spec) for label, spec in variants.items()}

    done = []
    total = runs * sum(map(steps, variants.values()))
    hidden = None if progress else True  # None: only on a terminal
    bar = tqdm(total=total, unit="step", delay=BAR_DELAY, leave=False, disable=hidden)
    with bar, threadpool_limits(1):  # as in the node
        for label, mpc in controllers.items():
            for index in range(runs):
                plant = Plant(mpc.spec, mpc.spec.config.simulation.seed + index, nonlinear)
                fresh = Controller(mpc.spec) if index else mpc
                done.append(record_loop(fresh, plant, label, bar.update))
    simulation = Simulation(tuple(done), tuple(notes))
    if csv is not None:
        simulation.save_csv(csv)
    if plot is not None:
        simulation.save_plot(plot)
    return simulation


def _variants(
    sources: Sequence[Source],
    overrides: Mapping[str, object],
    compare: Mapping[str, Sequence[object]],
) -> dict[str, Spec]:
    """Each source with each combination of the compared values, under a label of its own."""
    for key, values in compare.items():
        if (
            not isinstance(values, Sequence | np.ndarray)
            or isinstance(values, str)
            or not len(values)
        ):
            raise ValueError(f"compare[{key!r}] must be a list of values, not {values!r}")
    choices = [dict(zip(compare, c, strict=True)) for c in itertools.product(*compare.values())]
    specs = [[_load(source, {**overrides, **choice}) for choice in choices] for source in sources]
    names = [row[0].name for row in specs]
    variants: dict[str, Spec] = {}
    for source, name, row in zip(sources, names, specs, strict=True):
        if names.count(name) > 1 and isinstance(source, str | os.PathLike):
            name = os.fspath(source)
        for choice, spec in zip(choices, row, strict=True):
            parts = [name] if len(sources) > 1 or not choice else []
            label = ", ".join(parts + [f"{key}={_shown(value)}" for key, value in choice.items()])
            unused = (f"{label} ({count})" for count in itertools.count(2))
            variants[next(n for n in itertools.chain([label], unused) if n not in variants)] = spec
    return variants


def _load(source: Source, overrides: Mapping[str, object]) -> Spec:
    if isinstance(source, Mapping):
        return spec_from_dict(source, overrides)
    return load_spec(source, overrides)


def _shown(value: object) -> str:
    """A value as it would be typed after `--set`."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key}: {_shown(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list | tuple | np.ndarray) and np.iterable(value):
        return f"[{', '.join(map(_shown, value))}]"
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _add_model_error(variants: dict[str, Spec], nonlinear: Nonlinear) -> list[str]:
    """Give repeated runs something to differ by, and say so."""
    sections = {label: spec.config.simulation for label, spec in variants.items()}
    if nonlinear.derivative or nonlinear.next_state:
        if any(section.noise.is_zero for section in sections.values()):
            raise ValueError(
                "every run would be the same, since a nonlinear plant takes no model_error: "
                "set simulation.noise"
            )
        return []
    fixed = [
        label for label, each in sections.items() if each.noise.is_zero and each.model_error.is_zero
    ]
    if not fixed:
        return []
    for label in fixed:
        equations = variants[label].true_equations
        if equations is not None and not equations.parameter_names:
            raise ValueError(
                f"every run of {label} would be the same, since its equations have no parameters "
                "to vary: name some under model.parameters, or set simulation.noise"
            )
        variants[label] = revise(variants[label], {"simulation.model_error": DEFAULT_MODEL_ERROR})
    which = "" if len(fixed) == len(variants) else f" for {'; '.join(fixed)}"
    return [
        f"No simulation.noise or simulation.model_error was set{which}, so these runs used "
        f"simulation.model_error={DEFAULT_MODEL_ERROR}."
    ]


def _check_destinations(
    specs: Sequence[Spec],
    csv: str | os.PathLike[str] | None = None,
    plot: str | os.PathLike[str] | None = None,
) -> None:
    inputs = {path for spec in specs for path in spec.source.files}
    paths = [Path(path) for path in (csv, plot) if path is not None]
    for path in paths:
        check_destination(path, inputs)
    if plot is not None:
        plot_path(Path(plot))
    if len({path.resolve() for path in paths}) < len(paths):
        raise FileExistsError(f"{csv}: the CSV file and the plot need different names")


def _check_size(specs: Sequence[Spec], runs: int) -> None:
    values = 0
    for spec in specs:
        model = spec.model
        values += runs * steps(spec) * (2 * model.nx + 2 * model.ny + 3 * model.nu + model.nd + 4)
        if steps(spec) > MOST_STEPS or values > MOST_VALUES:
            raise spec.source.error(
                "simulation.duration",
                f"gives {steps(spec):,} steps in each of {runs:,} runs, too many to record "
                f"(at most {MOST_STEPS:,} steps in a run, and {MOST_VALUES:,} values in all)",
            )
