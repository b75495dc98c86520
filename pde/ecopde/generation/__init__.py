"""From symbolic equations to source code. All but `cached` import SymPy, and load only when the cache misses."""
