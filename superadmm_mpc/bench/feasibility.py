"""Linear programs, solved by HiGHS, that say where a problem is feasible."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from superadmm_mpc.arrays import Array
from superadmm_mpc.bench.forms import SparseForm

_INFEASIBLE = 2  # linprog's status


def distance_to_edge(form: SparseForm, direction: Array) -> float:
    """The largest t for which the first state t·direction is feasible; NaN if there is none."""
    column = np.pad(-direction, (0, len(form.lower) - len(direction)))
    answer = _optimise(form, form.lower[: form.equalities], column, column, -1.0, (None, None))
    return float(-answer.fun) if answer.success else math.nan


def least_violation(form: SparseForm, state: Array) -> float:
    """The least t from −1 to 1 by which the relaxable rows must be widened; NaN if HiGHS fails.

    Above zero, the problem is infeasible from this first state.
    """
    fixed = np.r_[state, form.lower[len(state) : form.equalities]]
    widening = form.relaxable.astype(float)
    answer = _optimise(form, fixed, widening, -widening, 1.0, (-1.0, 1.0))
    if answer.status == _INFEASIBLE:
        return 1.0
    return float(answer.fun) if answer.success else math.nan


def first_stages(form: SparseForm, stages: int) -> SparseForm:
    """For `least_violation`: the rows of these stages alone, whose conflict is one of the whole."""
    if stages >= len(form.states):
        return form
    columns, A = form.states[stages, 0], form.A.tocsr()
    kept = np.diff(A[:, columns:].indptr) == 0
    return replace(
        form,
        q=form.q[:columns],
        A=A[kept][:, :columns],
        lower=form.lower[kept],
        upper=form.upper[kept],
        equalities=int(kept[: form.equalities].sum()),
        relaxable=form.relaxable[kept],
    )


def _optimise(
    form: SparseForm,
    fixed: Array,
    in_lower: Array,
    in_upper: Array,
    sign: float,
    limits: tuple[float | None, float | None],
) -> Any:
    """Minimise sign · t, where t enters each row's two sides with these coefficients."""
    low, high = (sparse.hstack([form.A, side[:, None]], "csr") for side in (in_lower, in_upper))
    rest = np.arange(len(form.lower)) >= form.equalities
    above, below = rest & np.isfinite(form.upper), rest & np.isfinite(form.lower)
    return linprog(
        np.r_[np.zeros(len(form.q)), sign],
        A_ub=sparse.vstack([high[above], -low[below]]),
        b_ub=np.r_[form.upper[above], -form.lower[below]],
        A_eq=high[~rest],
        b_eq=fixed,
        bounds=[*[(None, None)] * len(form.q), limits],
    )
