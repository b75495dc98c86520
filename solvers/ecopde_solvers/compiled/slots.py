"""Positions in the flat arrays that Python and compiled code share."""

# shape: how a state lies in the pool, and where the pool's fixed blocks start
SPECIES, ROWS, COLUMNS, WIDTH, PLANE, ORIGIN, REGISTER, REACH, PROBE_INDEX = range(9)
STATE, NEW_STATE, WEIGHTS, MASK, COEFFICIENTS, FLUXES, PARTIALS = range(9, 16)
SUMS_ADDRESS, PARTS, STAGES_TOGETHER, SHAPE_SIZE = range(16, 20)

# team: a block for each thread. Its parts lie on separate cache lines: the thread's own, what it tells its
# neighbours, and (in the first block only) the barrier's counter.
MEMBERS, RANK, SLEEP_ADDRESS, FIRST_ROW, END_ROW, LATENESS, MEETINGS = range(7)
TOLD_LATENESS, TOLD_ROWS, ARRIVALS = 16, 17, 32
TEAM_SIZE = 48
ROWS_PER_THREAD = 16  # more than any stencil or closure spans, so only the outer threads touch ghost rows

# A sum is one row of integers (pool offsets) and one of weights. Its terms start at TERMS in both.
# A stage is SUM_COUNT of them, and its first row also says what it evaluates.
SOURCE, RATE, TARGET, TERM_COUNT, SUM_COUNT = range(5)
STAGE_TIME = 0
TERMS, SUM_WIDTH = 5, 16

# step_state: everything but the state that the next step depends on. Stored results hold a copy for each
# frame, so these positions are part of the file format.
TIME, STEP, STEPS_TRIED, REJECTED, STEP_LIMIT, REVIEW_AT, TOLERANCE, ERROR_ORDER = range(8)
RELATIVE_FLOOR, CHANGE, TRIED_STEP, LAST_TIME, EARLIER_TIME, ALARM = range(8, 14)
STEPPER, INCUMBENT, INCUMBENT_SPEED, MARK_TIME, MARK_STEPS, TRIAL_PHASE, WORK_SINCE_TRIAL, PATIENCE = range(14, 22)
JUST_REJECTED, HEADER_SIZE = 22, 32
# The working grid and order; all 0 in a run that may change neither. Older files have numbers in the slots after them.
POINTS_X, POINTS_Y, ORDER = range(23, 26)
# After the header, one record a species. LOWEST to PROBE_HIGH cover the steps since the last frame.
SIGNED, THRESHOLD, LOW, HIGH, PEAK, EXTINCT_AT, UNDERSHOOT, LEAST_SHARE = range(8)
LOWEST, HIGHEST, WIDEST, PROBE_LOW, PROBE_HIGH = range(8, 13)
# TURN is the probe's last trough, or a crest that is not yet counted. UNCOUNTED is then minus that crest's time: older
# files hold a density there, which must not pass for one.
LAST_PROBE, EARLIER_PROBE, CRESTS, CREST_TIME, TURN, UNCOUNTED = range(13, 19)
LAST_HIGH, LAST_UNDERSHOOT, _UNUSED, CAN_BE_DRAINED, TRANSFORMED, RECORD_SIZE = range(19, 25)

# partials: what one row of one species contributes to the error norm of a step
ROW_ERROR, ROW_COARSE_ERROR, ROW_CHANGE, ROW_LOW, ROW_HIGH, ROW_POISON, ROW_TOTAL = range(7)
PARTIAL_SIZE = 8

# cursor: how far one call has come, and where the stepper's table ends and its error estimates lie
NEXT_STOP, STOP_COUNT, STEP_BUDGET, TABLE_END, ERROR_AT, COARSE_ERROR_AT = range(6)
SAMPLES_ADDRESS, SAMPLE_COUNT, CEILINGS_ADDRESS, MEASURE_ADDRESS, CURSOR_SIZE = range(6, 11)

# A sample is taken at each step: the time, and then these for each species
SAMPLE_MEAN, SAMPLE_LOW, SAMPLE_HIGH, SAMPLE_PROBE, SAMPLE_SIZE = range(5)

# Relative to the time of a switch: the stops on its two sides, which no step joins. It allows for round-off.
SWITCH_MARGIN = 2e-14

# Why the marching loop returned
DONE, PAUSED, STALLED, WENT_NEGATIVE, BELOW_THRESHOLD = range(5)

# A Rosenbrock step is one stage. Its row goes on with counts, and then with the addresses of arrays and kernels.
UNKNOWNS, BAND, ROW_WIDTH, STRIDE, GROUP_COUNT, FORCED = range(16, 22)
TABLEAU, MATRIX_ROWS, VECTORS, PLACES, MEMBERS_AT, SOURCES, FIRST_RATE_ROW, RATE_ROW, RATE_KERNEL = range(22, 31)
TANGENT_POOL, TANGENT_SHAPE, TANGENT_CONSTANTS, TANGENT_ROWS, TANGENT_KERNEL, ROSENBROCK_SIZE = range(31, 37)
FIRST_MEMBER, END_MEMBER = TERMS, TERMS + 1  # in each tangent row: the members of its group of columns
NARROWEST_BAND = 3  # two species at order 2; the compiled code is unrolled for it
TABLEAU_C, TABLEAU_TIME, TABLEAU_SLOPE, TABLEAU_WIDTH = 8, 16, 17, 18

# An exponential step for differences is one stage too. It shares FIRST_RATE_ROW, RATE_ROW and RATE_KERNEL.
BLOCK, MODE_COUNT, MODE_ROWS, MODE_COLUMNS, THREADS, KERNEL_PARTS, COSINE_AXES, RING_AXES = range(16, 24)
AXES, SCRATCH, STEP_STATE, IS_COMPLEX = range(24, 28)
LAST_RATE_ROW, TRANSFORM, MATRICES, MATRICES_SIZE, VARIES_IN_TIME, EXPONENTIAL_SIZE = range(31, 37)
PRODUCT_ROWS = 6  # that a matrix product takes together; their sums just fit in the registers of AVX2
# The blocks of each species' scratch: eigenvalues, and then what a step needs
EIGENVALUES, FIRST_RATE, LATEST_RATE, INCREMENT, CHANGES, KEPT_RATE, SPARE, PHI_WEIGHTS, BLOCKS = (*range(8), 13)

# A spectral step is a list of instructions, each acting on a block seen as (OUTER, LENGTH, INNER).
OPERATION, FROM, TO, OUTER, LENGTH, INNER, NEW_LENGTH, TABLE = range(8)
INSTRUCTION_SIZE = 8
END, GATHER, MATRIX, FOURIER, COSINE, SINE, POINTWISE, SCALE, SCALE_ADD, SET_WEIGHTS, SET_INCREMENT = range(11)
