# What one control cycle did. Published after its command.

builtin_interfaces/Time stamp  # the start of the cycle, on the node's clock
string status                  # solved, relaxed, inaccurate, fallback or safe
string formulation             # riccati, sparse or condensed
uint32 iterations
float64 primal_residual        # this and the next two are NaN where nothing was solved
float64 dual_residual
float64 cost
float64 solve_time             # seconds inside the solver
float64 cycle_time             # seconds from the start of the cycle to the command's publication
float64 state_age              # seconds since the oldest part of the state was measured
uint32 active_constraints      # rows at a bound, over the horizon
bool warm_start                # the solve started from the previous solution
bool overrun                   # the cycle took longer than the period
uint64 missed_periods          # periods that got no command of their own, since activation
string[] violated              # the soft or relaxed constraints that gave way
float64[] violations           # by how much, in the same order
