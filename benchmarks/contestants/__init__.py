"""Each module gives `methods(workload)`, `accuracies(target)` from loose to tight, and `prepare`.

`prepare(workload, method, points, accuracy)` returns a function that gives (nodes, frames). Its first call may compile.
"""

# By name: the module here, and the package that it needs
CONTESTANTS = {
    "ecopde": ("with_ecopde", "ecopde"),
    "SciPy": ("with_scipy", "scipy"),
    "C": ("with_c", "scipy"),
    "Exponax": ("with_exponax", "exponax"),
    "py-pde": ("with_py_pde", "pde"),
}
