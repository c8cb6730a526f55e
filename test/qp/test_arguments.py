"""Bad arguments raise a ValueError that names them; the forms that people use are accepted."""

import re

import numpy as np
import pytest
from scipy import sparse

from superadmm_mpc import solve_qp

GOOD = {"P": 2 * np.eye(2), "q": [-2.0, -4.0], "A": np.eye(2), "l": [0.0, 0.0], "u": [3.0, 1.0]}
OPTIMUM = [1.0, 1.0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"P": np.eye(3)}, "P is 3×3, but q has 2 entries"),
        ({"P": np.ones((2, 2, 2))}, "P has shape (2, 2, 2), but must be a matrix"),
        ({"P": [[1, 0], [0]]}, "P is not an array of numbers"),
        ({"P": [[1, np.inf], [0, 1]]}, "P[0, 1] is inf"),
        ({"P": [[2, 1], [0.5, 2]]}, "P is neither symmetric nor triangular: P[0, 1] = 1"),
        ({"P": 1j * sparse.identity(2)}, "P is complex"),
        ({"q": []}, "q is empty"),
        ({"q": [0, np.nan]}, "q[1] is nan"),
        ({"q": [1j, 0]}, "q is complex"),
        ({"q": [10**400, 0]}, "q is not an array of numbers"),
        ({"q": np.eye(2)}, "q has shape (2, 2), but must be a vector"),
        ({"q": "slope"}, "q is not an array of numbers"),
        ({"A": np.ones((2, 3))}, "A has 3 columns, but q has 2 entries"),
        ({"A": sparse.csr_matrix([[1, 0], [np.nan, 1]])}, "A[1, 0] is nan"),
        ({"A": None}, "l and u bound the rows of A, which is missing"),
        ({"A": None, "l": 0, "u": None}, "l and u bound the rows of A, which is missing"),
        ({"l": [0, 0, 0]}, "l has 3 entries, but must have 2"),
        ({"l": [0, 2]}, "l[1] = 2 is above u[1] = 1"),
        ({"l": [np.inf, 0], "u": np.inf}, "l[0] is inf, which no x can meet"),
        ({"u": [3, -1e20], "l": None}, "u[1] is -inf, which no x can meet"),
        ({"x0": [0]}, "x0 has 1 entries, but must have 2"),
        ({"y0": [0, np.inf]}, "y0[1] is inf"),
        ({"eps_abs": -1}, "eps_abs is -1, but must be at least 0"),
        ({"eps_rel": np.nan}, "eps_rel is nan"),
        ({"max_iter": 0}, "max_iter is 0"),
        ({"max_iter": 2.5}, "max_iter is 2.5, but must be a whole number"),
        ({"max_iter": True}, "max_iter is True"),
        ({"time_limit": 0}, "time_limit is 0, but must be above 0"),
        ({"time_limit": "3"}, "time_limit is '3'"),
        ({"warm_start": "no"}, "warm_start is 'no'"),
        ({"alpha": 0.5}, "alpha is 0.5"),
        ({"sigma": -1e-6}, "sigma is -1e-06"),
        ({"tau": 1}, "tau is 1"),
        ({"rho_0": 0}, "rho_0 is 0"),
        ({"bound": np.inf}, "bound is inf"),
    ],
)
def test_a_bad_argument_is_named(change, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        solve_qp(**GOOD | change)


@pytest.mark.parametrize(
    "change",
    [
        {"q": [[-2], [-4]], "l": [[0, 0]]},
        {"q": sparse.csc_matrix([[-2], [-4]])},
        {"l": 0},
        {"l": None},
        {"l": -1e20, "u": [1e30, 1]},
        {"A": [0, 1], "l": None, "u": 1},
        {"P": [[2, 1e-12], [-1e-12, 2]]},
        {"P": None, "u": 1},
        {"max_iter": np.int64(100), "eps_abs": np.float32(1e-8), "alpha": 10, "sigma": 0},
        {"x0": [1e300, -1e300], "y0": [1e300, 1e300]},
    ],
)
def test_a_usual_form_is_accepted(change):
    solution = solve_qp(**GOOD | change)
    assert solution.status == "solved"
    np.testing.assert_allclose(solution.x, OPTIMUM, atol=1e-7)


def test_the_arguments_may_be_read_only_and_share_nothing_with_the_solution():
    arguments = {name: np.array(value) for name, value in GOOD.items()}
    arguments |= {"x0": np.array(OPTIMUM), "y0": np.array([0.0, 2.0])}
    before = {name: value.copy() for name, value in arguments.items()}
    for value in arguments.values():
        value.flags.writeable = False
    solution = solve_qp(**arguments)
    solution.x[:] = solution.y[:] = 7
    np.testing.assert_equal(arguments, before)
