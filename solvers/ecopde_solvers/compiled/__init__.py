"""Code that numba compiles. Importing these modules is slow, so they load only when the cache lacks them."""
