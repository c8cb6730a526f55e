"""The loop's margins, in words, with a warning where they are thin."""

import math
from contextlib import suppress
from typing import NamedTuple

from superadmm_mpc.check.findings import Findings
from superadmm_mpc.check.margins import Margins, loop_margins
from superadmm_mpc.config.wording import listed
from superadmm_mpc.control.controller import Controller
from superadmm_mpc.errors import ConfigError
from superadmm_mpc.loading import revise
from superadmm_mpc.simulation.reports import text
from superadmm_mpc.specification import Spec


class _Least(NamedTuple):
    gain: float  # a factor, either way
    phase: float  # degrees
    disk: float
    delay: float  # periods; a solve and its messages take a part of one


THIN, MODEST = _Least(1.4, 20.0, 0.25, 0.1), _Least(2.0, 30.0, 0.5, 0.5)
MOST_STATES = 500  # of the closed loop, which then takes some seconds
MOST_TUNED_STATES, MOST_TRIALS = 50, 8  # of the model, and of filters that are tried on it


def robustness(mpc: Controller) -> Findings:
    spec, model = mpc.spec, mpc.spec.model
    in_flight = math.ceil(model.delay / model.dt) * model.nu
    if (size := model.nx * (2 if spec.estimator else 1) + 2 * in_flight) > MOST_STATES:
        return Findings({"Margins": f"not worked out, since the loop has about {size:,} states"})
    try:
        margins = loop_margins(spec, mpc.linear_law())
    except ConfigError:
        return Findings({"Margins": "none: without its limits, this controller has no linear law"})
    if margins is None:
        return Findings({"Margins": "none: the loop is unstable"})
    found = Findings(_facts(margins, spec))
    if weakness := _weakness(margins, spec, THIN):
        found.warnings.append(f"The margins are thin: {weakness}. {_cure(spec)}.")
    elif weakness := _weakness(margins, spec, MODEST):
        found.notes.append(f"The margins are modest: {weakness}.")
    return found


def _facts(margins: Margins, spec: Spec) -> dict[str, str]:
    each, names = margins.inputs, spec.model.inputs
    disk = min(margins.disk, 2.0)
    factor = (2 + disk) / (2 - disk) if disk < 2 else math.inf
    allowed = f"{_gains(1 / factor, factor)}, or ±{math.degrees(2 * math.atan(disk / 2)):.1f}°"
    lowest, highest = max(m.lowest_gain for m in each), min(m.highest_gain for m in each)
    phase = min(m.phase for m in each)
    alone = together = ""
    if len(names) > 1:
        alone, together = ", at any one input", ", at all inputs at once"
    delay = f"{text.number(margins.delay)} s ({text.number(margins.delay / spec.model.dt)} × dt)"
    if spec.model.delay:
        delay += " beyond model.delay"
    return {
        "Disk margin": f"{margins.disk:.3g}, which allows {allowed}{together}",
        "Gain margin": f"{_gains(lowest, highest)}{_decibels(lowest, highest)}{alone}",
        "Phase margin": f"{phase:.1f}°{alone}" if phase < math.inf else "unlimited",
        "Delay margin": f"{delay}{together}" if margins.delay < math.inf else "unlimited",
    }


def _gains(lowest: float, highest: float) -> str:
    if highest == math.inf:
        return f"any gain above {lowest:.3g}"
    return f"gains from {lowest:.3g} to {text.number(highest)}"


def _decibels(*gains: float) -> str:
    levels = [f"{20 * math.log10(gain):+.1f} dB" for gain in gains if 0 < gain < math.inf]
    return f" ({listed(levels, 'and')})" if levels else ""


def _weakness(margins: Margins, spec: Spec, least: _Least) -> str | None:
    """What would destabilise the loop, if a margin is below these."""
    errors = []
    if margins.delay < least.delay * spec.model.dt:
        errors.append(f"{text.number(margins.delay)} s of delay that the model lacks")
    for name, each in zip(spec.model.inputs, margins.inputs, strict=True):
        low, high = each.lowest_gain, each.highest_gain
        nearest = low if low * high > 1 else high
        if 1 / least.gain < nearest < least.gain:
            errors.append(f"a gain of {text.number(nearest)} at {name}")
        elif each.phase < least.phase:
            errors.append(f"a phase error of {each.phase:.1f}° at {name}")
    if not errors and margins.disk < least.disk:
        errors.append("small errors together, since the disk margin is low")
    return f"the loop is unstable with {listed(errors, 'or', 4)}" if errors else None


def _cure(spec: Spec) -> str:
    if spec.estimator is None:
        return "Raise cost.R or cost.Rdu"
    offsets = spec.estimator.disturbance_noise
    if offsets.size and (slower := _slower_filter(spec, float(offsets.max()))):
        return slower
    noise = "disturbance_noise" if offsets.size else "process_noise"
    return f"Raise cost.R or cost.Rdu, or lower estimator.{noise}"


def _slower_filter(spec: Spec, present: float) -> str | None:
    """The largest power of ten for the disturbances' noise with which no margin is thin."""
    key, first = "estimator.disturbance_noise", math.floor(math.log10(present))
    for trial in range(MOST_TRIALS if spec.model.nx <= MOST_TUNED_STATES else 0):
        noise = 10.0 ** (first - trial)
        with suppress(ConfigError):
            slower = revise(spec, {key: noise})
            margins = loop_margins(slower, Controller(slower).linear_law())
            if margins and not _weakness(margins, slower, THIN):
                return (
                    f"With {key}: {noise:g}, the disk margin is {margins.disk:.3g}, and an offset "
                    "takes longer to go"
                )
    return None
