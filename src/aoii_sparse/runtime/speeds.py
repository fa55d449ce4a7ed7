"""The machine of the cost model: seconds on one core for a unit of each kind of work.

They were measured on an AMD EPYC (Zen 3), each by timing its work on mid-sized sources and dividing by the count that
is named. ``benchmarks/speeds.py`` measures them again. Only their ratios decide which route runs.
"""

# Dense matrices
DENSE_FLOP = 1 / 3.5e10  # of a real product, inverse or LU
DENSE_ENTRY = 1.5e-8  # the elementwise work that goes with one, for each entry
PASS_ENTRY = 2e-9  # one pass over an array
GTH_CUBE = 2.5e-11  # elimination without subtraction, for each N³

# Sparse LU
ORDERING_ENTRY = 1e-6  # ordering and analysis, for each transition and twice for each state
COMPLEX_FLOP = 1e-10  # of a complex LU, for each flop of the real one
FRONT_ENTRY, COMPLEX_FRONT_ENTRY = 2e-9, 3e-9  # assembly
FRONT = 1e-6  # the overhead of each front and each state
SOLVE_ENTRY, COMPLEX_SOLVE_ENTRY = 6e-10, 1.2e-9  # substitution, for each entry of the factors
SOLVE_FRONT = 4e-7
SHIFT_STATE = 3e-8  # the vector work beside each shift's solve, for each state

# Uniformization, for each state and each transition
STEP_ENTRY, UNCACHED_STEP_ENTRY = 1.8e-9, 2.5e-9  # a panel's step, within the cache and beyond it
STEP = 2e-7  # the overhead of each
PRODUCT_ENTRY = 8e-10  # one vector's step
HANKEL_ENTRY = 6e-11  # correlating a series by a matrix product, for each state and each step squared
FFT_ENTRY = 5e-8  # and by FFTs, for each state and step
STORED_BYTE = 3e-9  # the balance equation on stored rows

# The joint chain
BLOCK_ENTRY = 1.5e-9  # a sweep or a tick, for each transition and each block of lanes
LANE = 2e-9  # a sweep's work at each state, for each lane

# Probing, for each state and each transition
PANEL_SWEEP_ENTRY = 5e-9
STAGED_SWEEP_ENTRY = 3.5e-9  # for each block of stages
COLOURING_ENTRY = 6e-8  # times the root of the colours

# The walk, for each step
WALK_STEP = 3e-8  # of the path
WALK_CLOCKS, WALK_THRESHOLDS = 1.5e-8, 1e-8  # drawing them, for push
WALK_PUSH, WALK_POOL = 3e-8, 1.5e-8  # carrying a monitor of push, or one pool of pull
WALK_SURVIVAL = 1.5e-7  # all of these, and a histogram of the spells
WALK_TABLE_ENTRY = 4e-8  # its tables, for each state and each transition

# Python, at any size
CALL = 1e-5  # of a kernel or a few NumPy functions
TASK = 1e-4  # on a thread
SET_UP = 1e-3  # of a route, with its combining
FIT = 1.3e-3  # choosing poles, for each count to the power 1.5
LAPLACE_FIT = 1.0  # fitting exponentials to a Laplace transform, in all rounds
COEFFICIENTS = 6e-5  # fitting one threshold to them
