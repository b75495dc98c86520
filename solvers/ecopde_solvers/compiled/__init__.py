"""Code that numba compiles. Importing these modules is slow, so they load only when the cache lacks them."""

uses_internals = True  # of numba; `machine_code` gives that up if they fail
