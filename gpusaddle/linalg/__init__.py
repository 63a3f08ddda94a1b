"""Operators, Krylov solvers, preconditioners and factorisations. Nothing here knows a problem."""
