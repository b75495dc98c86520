"""Everything that a generated kernel may refer to."""

# ruff: noqa: F401, F403
from ecopde_solvers.compiled import slots as at
from ecopde_solvers.compiled.calls import call, offset, pinned, table, to_address
from ecopde_solvers.compiled.elementary import exp, expm1, log, power
from ecopde_solvers.compiled.ghosts import copy_cells, copy_rows, extend_cells, extend_rows
from ecopde_solvers.compiled.series import series_at
from ecopde_solvers.compiled.simd import *
