"""The constrained minimisation behind `minimize`. `method.py` has the mathematics."""
