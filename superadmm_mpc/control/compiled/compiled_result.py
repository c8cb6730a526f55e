"""The result of a period in C, whose record also holds its violations and its estimate."""

import math

from superadmm_mpc.arrays import Array
from superadmm_mpc.control.result import StepResult
from superadmm_mpc.problem.transcription import Transcription
from superadmm_mpc.solvers.protocol import HEADER


class CompiledResult(StepResult):
    __slots__ = ()

    @property
    def violations(self) -> dict[str, float]:
        transcription = self._context[0]
        found: dict[str, float] = {}
        amounts = self._record[_violations(transcription)].tolist()
        for name, amount in zip(transcription.row_names, amounts, strict=True):
            if amount > found.get(name, 0.0):
                found[name] = amount
        return found

    def _estimate(self) -> Array | None:
        return estimate_in(self._record, self._context[0])


def estimate_in(record: Array, transcription: Transcription) -> Array | None:
    estimate = record[_violations(transcription).stop :]
    return estimate if len(estimate) and not math.isnan(estimate[0]) else None


def _violations(transcription: Transcription) -> slice:
    problem = transcription.problem
    start = HEADER + problem.inputs + problem.vectors.gradient.size
    return slice(start, start + len(transcription.row_names))
