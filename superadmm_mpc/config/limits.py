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
MAGNITUDE = 1e100  # keeps products of three numbers finite
FREE_BOUND = 1e20  # how QP solvers' users write infinity
