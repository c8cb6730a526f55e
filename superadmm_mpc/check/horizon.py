"""Whether the horizon covers the settling time and, where it is far from that, whether it matters.

Many good controllers look much less far ahead than they take to settle. So a short horizon is tried
against a longer one, and earns a warning only if that does better or the trial shows nothing.
"""

import math

from superadmm_mpc.check.findings import Findings
from superadmm_mpc.config.wording import counted
from superadmm_mpc.control.controller import Controller
from superadmm_mpc.errors import ConfigError
from superadmm_mpc.loading import revise
from superadmm_mpc.simulation.closed_loop import record_loop
from superadmm_mpc.simulation.metrics import Metrics
from superadmm_mpc.simulation.plant import Plant
from superadmm_mpc.simulation.reports import text
from superadmm_mpc.simulation.timing import steps
from superadmm_mpc.specification import Spec

# The share of the settling time below which a horizon is short. `dare` accounts for the cost beyond
# the horizon, so then only the constraints out there go unseen.
SHORT, SHORT_WITH_DARE = 0.25, 0.1
BETTER = 0.75  # a longer horizon does better if it leaves this share of the cost, or less
MOST_STEPS = 1000
MOST_WORK = 1e10  # steps × horizon × (states + inputs)³, a few seconds at worst


def coverage(spec: Spec, settling: float) -> Findings:
    """`settling` is the unconstrained loop's, in periods: inf if it never settles."""
    has_dare = isinstance(spec.cost.terminal, str) and spec.cost.terminal == "dare"
    share, seconds = spec.horizon / max(settling, 1), text.number(settling * spec.model.dt)
    if share >= 1:
        return Findings({"Settling time": f"{seconds} s; the horizon covers it"})
    horizon = f"horizon of {counted(spec.horizon, 'steps')}"
    if math.isinf(settling):
        fact = "none: an error that the cost weights never dies away"
        short = f"With its {horizon}, the closed loop never quite settles"
    else:
        rest = ", and the terminal cost accounts for the rest" if has_dare else ""
        fact = f"{seconds} s; the horizon covers {text.percent(share)} of it{rest}"
        short = f"The {horizon} is short beside the settling time of {settling:,.0f} steps"
    found = Findings({"Settling time": fact})
    if share >= (SHORT_WITH_DARE if has_dare else SHORT):
        return found

    longer = int(min(settling, max(4 * spec.horizon, 50)))
    harm = _harm(spec, longer)
    if harm is None:
        found.notes.append(f"{short}, but the simulation is little better with {longer} steps.")
    else:
        cure = "" if has_dare else ", or use cost.terminal: dare"
        found.warnings.append(f"{short}{harm}. Lengthen horizon or dt{cure}.")
    return found


def _harm(spec: Spec, longer: int) -> str | None:
    """The end of the warning's sentence, or None where a trial shows that there is no harm."""
    untried = ", so limits may be seen too late"
    periods = min(steps(spec), MOST_STEPS)
    if periods * longer * (spec.model.nx + spec.model.nu) ** 3 > MOST_WORK:
        return untried
    try:
        now, then = _simulated(spec, spec.horizon, periods), _simulated(spec, longer, periods)
    except ConfigError:
        return untried
    if now.cost == 0:  # nothing happens in the simulation
        return untried
    if then.violation < BETTER * now.violation:
        change = f"{text.number(now.violation)} to {text.number(then.violation)}"
        return f": {longer} steps cut the simulation's constraint violation from {change}"
    if then.cost < BETTER * now.cost:
        change = f"{text.number(now.cost)} to {text.number(then.cost)}"
        return f": {longer} steps cut the simulation's cost from {change}"
    return None


def _simulated(spec: Spec, horizon: int, periods: int) -> Metrics:
    changes: dict[str, object] = {
        "horizon": horizon,
        "solver": None,
        "simulation.duration": periods * spec.model.dt,
    }
    if blocks := spec.config.move_blocks:
        changes["move_blocks"] = [*blocks[:-1], blocks[-1] + horizon - spec.horizon]
    spec = revise(spec, changes)
    return record_loop(Controller(spec), Plant(spec)).metrics
