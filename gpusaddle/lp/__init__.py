"""What every LP method shares: presolve, scaling, residuals and rays."""
