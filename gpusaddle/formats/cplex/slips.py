"""What people type that would otherwise be read as a new column, and so as another model."""

import re

LP_SOLVE = (
    "statements end in semicolons in lp_solve's dialect, which gpusaddle does not read; "
    "remove them, or have lp_solve write the model as MPS"
)
ODD = re.compile(r"[;,()\[\]/]")


def name_slip(name: str) -> tuple[str, bool] | None:
    """The likely cause, and whether it is certain."""
    if not ODD.search(name):
        return None
    if name.endswith(";"):
        return LP_SOLVE, True
    if name.endswith(","):
        return "terms are joined by signs, and not by commas", True
    if name[0] == "/" or re.search(r"/[\d.]+$", name):
        return "there is no division: write the coefficient as a decimal number", name[0] == "/"
    if name.count("[") != name.count("]"):
        return "a name cannot hold a sign, a space or a relation: write _ in its place", True
    if name[0] in "()" or name.count("(") != name.count(")"):
        cause = "parentheses do not group: multiply them out, and put no sign or space in a name"
        return cause, name[0] in "()"
    return None
