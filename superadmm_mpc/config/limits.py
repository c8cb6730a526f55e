"""Limits far above real use, which turn a slip or a hostile file into a quick refusal."""

FILE_BYTES = 16 * 2**20
MATRIX_FILE_BYTES = 128 * 2**20  # also after decompression
NESTING = 20
KEYS = 1_000  # in one mapping
VALUES = 4_000_000  # in a file with its aliases expanded, and in any one matrix
HORIZON = 10_000
DIMENSION = 2_000  # states, inputs, outputs or disturbances
DELAY_PERIODS = 10_000
PROBLEM_SIZE = 400_000_000  # horizon × (nx + nu) × (nx + nu + polytope rows)
EQUATIONS = 200  # states, inputs, outputs or disturbances of a model of equations
EXPRESSION_LENGTH = 20_000  # characters
EXPRESSION_NESTING = 50  # brackets, calls, signs and powers within one another
EQUATIONS_LENGTH = 200_000  # characters in all the equations, and in all the definitions
SUBSTEPS = 100
PATH_POINTS = 1_000_000
PATH_SAMPLES = 2_000_000  # of the smoothed path
MAGNITUDE = 1e100  # keeps products of three numbers finite
FREE_BOUND = 1e20  # how QP solvers' users write infinity
