"""Which method runs when on an LP, a QP or a cone program. docs/methods.md shows this table.

Each part is read from the top, and each row whose condition holds is run. The search stops asking
for candidates at a verdict, so a row is reached only if the checker has refused all before it.
"""

from . import short
from .candidates import Route, Row, Setback
from .choose import Choice
from .forms import Forms
from .split.phases import Phases
from .stages import Stages
from .vertex.simplex import obstacle

# fmt: off
ROUTE = Route(
    stages=(
        Row("the start has a basis", lambda s: s.task.basis,
            "simplex from that basis, for about half as long as a cold solve", Stages.from_basis),
        Row("`auto`, a small QP, and a start",
            lambda s: s.task.start and s.may_go_short and short.is_small_qp(s.task),
            "the active-set method from there", lambda s: short.active_set(s.task)),
        Row("there is a start", lambda s: s.task.start,
            "the checker, on the start as it is", Stages.offer_start),
        Row('`method="simplex"`', lambda s: s.asked == "simplex" and s.no_ray,
            "simplex, and after it the other rows as for `auto`", Stages.simplex),
        Row("`auto`, and a small LP", lambda s: s.may_go_short and short.is_small_lp(s.task),
            "simplex, without presolve", lambda s: short.simplex(s.task)),
        Row("`auto`, and a small QP", lambda s: s.may_go_short and short.suits_barrier(s.task),
            "a batch's barrier, without presolve", lambda s: short.barrier(s.task)),
        Row("`auto`, and a small cone program",
            lambda s: s.may_go_short and short.is_small_socp(s.task, s.task.model),
            "that barrier, with the cones", lambda s: short.cone_barrier(s.task)),
        Row("no ray is known", lambda s: s.no_ray,
            "the forms, until a method stalls or nearly finds a ray", lambda s: s.until(*Setback)),
        Row("`split` was asked for, on a QP or cones with few entries", Stages.barrier_may_rescue,
            "the forms again, by the barrier", Stages.rescue_by_barrier),
        Row("an LP with its entries, and no ray", lambda s: s.no_ray and not obstacle(s.task.model),
            "simplex, for as much work as so far, and several seconds'", Stages.rescue_by_simplex),
        Row("cones with their entries, and a stall", Stages.may_rescale,
            "the barrier, in units that suit the best point", Stages.rescue_by_rescaling),
        Row("that setback was a stall, and there are no cones",
            lambda s: s.in_doubt and s.stalled and s.no_ray and not s.task.model.cones,
            "the forms go on, until there may be no optimum", lambda s: s.until(Setback.DOUBT)),
        Row("no feasible point is known", lambda s: s.in_doubt and not s.feasible,
            "a search for one, or for a proof that there is none", Stages.feasible_point),
        Row("a feasible point is known", lambda s: s.in_doubt and s.feasible,
            "a search for a direction of endless gain", Stages.endless_gain),
        Row("always", lambda s: True,
            "the forms go on to their end", lambda s: s.forms),
    ),
    forms=(
        Row("A is sparse and large, and a factor is allowed", lambda f: f.may_repeat,
            "if most of it repeats, the barrier on the blocks side by side", Forms.in_blocks),
        Row("`auto`, and presolve leaves a small cone program", Forms.leaves_small_socp,
            "a batch's barrier, on that", Forms.presolved_in_one_call),
        Row("A is sparse, and `presolve` is on", lambda f: f.may_presolve,
            "the methods, on what presolve leaves", Forms.presolved),
        Row("always", lambda f: True,
            "the methods, on the problem as it stands", Forms.as_it_stands),
        Row("a `Solver` has used an old scaling, or passed over presolve",
            lambda f: f.took_short_cuts,
            "these rows again, as `gs.solve` would take them", Forms.afresh),
    ),
    methods=(
        Row("`implicit` or `quasi-newton`", lambda c: c.asked == "smooth",
            "that method, on the paper's form", Choice.smooth),
        Row('`split`, or `precision="float32"`', lambda c: c.asked == "split",
            "split", Choice.split_as_asked),
        Row("`barrier`, or a `linear_solver`", lambda c: c.asked == "barrier",
            "the barrier", Choice.barrier_as_asked),
        Row("`auto`, and most columns may stay at a bound", lambda c: c.sifts,
            "128 steps of split; if those bear it out, sifting", Choice.sift),
        Row("`auto`, and a large problem on a GPU", lambda c: c.head_start == "device",
            "3,000 steps of split, while the host orders K", Choice.split_beside_ordering),
        Row("`auto`, a large problem, and `tol` of 1e-5 or more", lambda c: c.head_start == "loose",
            "a few hundred steps of split", Choice.split_at_loose_tolerance),
        Row("`auto`, and over 7.5 million entries, rows and columns",
            lambda c: c.head_start == "huge",
            "64 steps of split, so that a time limit finds a point", Choice.split_for_first_point),
        Row("`auto`, and K is dear to order or to factor", Choice.why_split_first,
            "split, in turns with the ordering, for a share of the price", Choice.split_first),
        Row("`auto`, and a factor fits or A is a network", lambda c: c.systems,
            "the barrier, by each linear solver from the cheapest", Choice.barrier),
        Row("`auto`", lambda c: c.asked == "auto",
            "split; after a stall, for 20,000 steps", Choice.split_last),
    ),
    split=(
        Row("`precision` allows it, at the beginning", Phases.single_pays,
            "steps in float32", Phases.in_single),
        Row("always", lambda p: True,
            "steps in float64; on an LP, until the error is 1e-4", Phases.on_whole),
        Row("those have not stalled", lambda p: not p.stalled,
            "the Newton finish", Phases.finish),
        Row("likewise, and A is sparse and large, on the CPU", Phases.may_have_working_set,
            "the working set; and then these rows again", Phases.on_working_set),
    ),
)
# fmt: on
