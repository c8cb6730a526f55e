/* The dual active-set method of Goldfarb and Idnani (1983), on the table of responses.
 *
 * The multipliers of a working set of independent rows move towards those that put each row on its
 * bound. A step stops where the first multiplier reaches the end of its piece, and that row leaves.
 * After a whole step the most violated row enters. Every step raises the dual function, so no set
 * returns, and rows that depend on each other, as u and du do, simply take each other's place.
 *
 * A change of the set updates its factor in O(rows²). The plan is `value`, the unconstrained one,
 * plus `step`, the sum of the rows' responses.
 */
#include <string.h>

#include "methods.h"

/* A row that keeps less than this share of its compliance beside the working set depends on it.
 * It is the rounding error of a factor of a hundred rows, with a margin of a hundred. */
static const double DEPENDENT = 1e-12;

/* Rows of a guess, which need not enter, must keep this share. Chosen by hand. */
static const double CLEARLY_INDEPENDENT = 1e-9;

/* A penalty counts as having this share of its row's stiffness at least, so that a row beyond its
 * bound has a multiplier that can move. The finish corrects for it. Chosen by hand. */
static const double LEAST_CURVATURE = 1e-6;

/* Each removal leaves rounding error in the factor, so after this many it is built afresh. Chosen
 * by hand. */
enum { MOST_REMOVALS = 300 };

/* Rows enter together whose violations would cost at least this share of the worst one's. */
static const double NEAR_THE_WORST = 0.25;

/* The whole steps that each violated row is expected to take: while these are many beside the
 * working set, and otherwise. These three were the best of a few values on `bench mpc`. */
static const double STEPS_WHILE_MANY = 2.5, STEPS_WHILE_FEW = 0.5;

/* The estimated nanoseconds of a triangular solve, and of the sum of the responses. */
static double substitution_cost(const Solver *s)
{
    const double rows = s->working.count;
    return 20 + rows * (6 + 0.2 * rows / s->isa->lanes);
}

static double superposition_cost(const Solver *s)
{
    return s->table.rows * (1 + 0.35 * s->working.count / s->isa->lanes) +
           1.2 * s->table.slots / s->isa->lanes;
}

static double curvature_of(const Row *row)
{
    return larger(row->curvature, LEAST_CURVATURE * row->stiffness);
}

static double residual_of(const Solver *s, const Row *row)
{
    const double excess = s->value[row->slot] + s->step[row->slot] - bound_of(row, row->piece);
    if (abs(row->piece) == AT_BOUND)
        return excess;
    return excess - (row->nu - copysign(row->linear, row->piece)) / curvature_of(row);
}

/* A row that depends on the set enters only if it must. The next step then moves the multipliers
 * without moving the plan, until one of them reaches the end of its piece. */
static bool enter(Solver *s, Row *row, double residual, bool must)
{
    WorkingSet *set = &s->working;
    if (set->count == set->capacity || row->stage >= s->table.stages)
        return false;
    const double *response = smpc__response(s, row->slot) + s->table.slots;
    const int index = s->table.index_at[row->slot];
    const bool beyond = abs(row->piece) == BEYOND;
    for (int i = 0; i < set->count; i++)
        set->step[i] = -response[set->members[i].index];
    const double own = -response[index] + (beyond ? 1 / curvature_of(row) : 0);
    const double pivot = s->isa->append_to_factor(set, s->table.system, own);
    const double scale = larger(own, DEPENDENT / row->stiffness);
    s->run.effort += substitution_cost(s);
    if (!must && !(pivot > CLEARLY_INDEPENDENT * scale)) {
        for (int i = 0; i < set->count; i++)
            s->table.system[i * set->ld + set->count] = 0;
        return false;
    }
    set->pivots[set->count] = larger(pivot, DEPENDENT * scale);
    set->residual[set->count] = residual;
    set->members[set->count++] =
        (Member){.slot = row->slot, .index = index, .beyond = beyond, .row = row};
    return true;
}

static void remove_member(Solver *s, int index)
{
    WorkingSet *set = &s->working;
    set->removals++;
    s->isa->remove_from_factor(set, s->table.system, index);
    s->run.effort += substitution_cost(s);
    set->count--;
    for (int i = index; i < set->count; i++) {
        set->members[i] = set->members[i + 1];
        set->residual[i] = set->residual[i + 1];
    }
}

/* The row goes on to the next piece of its penalty, in the direction of its multiplier's step. */
static void leave_piece(Solver *s, int index)
{
    WorkingSet *set = &s->working;
    Row *row = set->members[index].row;
    const int side = side_of(row);
    const double residual = set->residual[index];
    const bool at_slope = abs(row->piece) == BEYOND ? row->linear > 0 : side * set->step[index] > 0;
    remove_member(s, index);
    row->nu = at_slope ? side * row->linear : 0;
    row->piece = !at_slope ? INSIDE : abs(row->piece) == BEYOND ? side * AT_BOUND : side * BEYOND;
    if (at_slope)
        enter(s, row, residual, true);
}

/* Steps towards the multipliers that hold the working set. True if it gets all the way. */
static bool step_multipliers(Solver *s)
{
    WorkingSet *set = &s->working;
    s->isa->solve_with_factor(set, s->table.system);
    s->run.effort += 1.5 * substitution_cost(s);
    double length = 1;
    int blocking = -1;
    for (int i = 0; i < set->count; i++) {
        const Row *row = set->members[i].row;
        const double size = side_of(row) * row->nu, rise = side_of(row) * set->step[i];
        const bool beyond = abs(row->piece) == BEYOND;
        const double room = rise < 0 ? size - (beyond ? row->linear : 0)
                            : beyond ? INFINITY
                                     : row->linear - size;
        if (room < length * fabs(rise)) {
            length = larger(0, room / fabs(rise));
            blocking = i;
        }
    }
    for (int i = 0; i < set->count; i++) {
        set->members[i].row->nu += length * set->step[i];
        set->residual[i] *= 1 - length;
    }
    if (blocking >= 0)
        leave_piece(s, blocking);
    return blocking < 0;
}

/* Sets `step` for the table's rows alone. */
static void sum_responses(Solver *s)
{
    const WorkingSet *set = &s->working;
    const Table *table = &s->table;
    const double *responses[MOST_RESPONSES];
    for (int i = 0; i < set->count; i++) {
        responses[i] = table->response_at[set->members[i].slot] + table->slots;
        set->step[i] = set->members[i].row->nu;
    }
    s->isa->superpose(table->length - table->slots, set->count, set->step, responses, set->sum);
    for (int i = 0; i < table->rows; i++)
        s->step[table->slot_of_row[i]] = set->sum[i];
    s->run.effort += superposition_cost(s);
}

/* What it would cost to mend the slot's violation alone; 0 if there is none to mend. */
static double violation_cost(const Solver *s, int slot)
{
    const double value = s->value[slot] + s->step[slot];
    const double violation = larger(value - s->upper[slot], s->lower[slot] - value);
    const bool in_set = s->row_at[slot] >= 0 && s->rows[s->row_at[slot]].piece != INSIDE;
    if (!(violation > tolerance(s, s->precision[slot], value)) || in_set)
        return 0;
    return violation * violation * s->stiffness[slot];
}

/* Lists in `found` the violated slots that the table covers, the worst first. Returns how many. */
static int list_violations(Solver *s)
{
    const int bounded_slots = s->run.bounded_slots;
    if (s->table.stages <= s->size.horizon)
        s->run.bounded_slots = s->table.stages * s->stride;
    const int found = s->isa->find_violations(s, 1);
    s->run.bounded_slots = bounded_slots;
    int count = 0;
    double highest = 0;
    for (int i = 0; i < found; i++) {
        const int slot = s->found[i];
        const double cost = violation_cost(s, slot);
        if (cost == 0)
            continue;
        s->found[count] = cost > highest ? s->found[0] : slot;
        if (cost > highest) {
            s->found[0] = slot;
            highest = cost;
        }
        count++;
    }
    s->run.effort += 5 * found;
    return count;
}

static bool enter_slot(Solver *s, int slot, bool must)
{
    Row *row = s->row_at[slot] < 0 ? smpc__admit(s, slot, 0) : &s->rows[s->row_at[slot]];
    row->piece = first_piece(row, s->value[slot] + s->step[slot] > row->upper ? 1 : -1);
    if (enter(s, row, residual_of(s, row), must))
        return true;
    row->piece = INSIDE;
    return false;
}

/* A row that is out of bounds over several steps is mostly mended by its worst step alone. */
static bool is_peak(const Solver *s, int slot)
{
    const int before = slot - s->stride, after = slot + s->stride;
    const double cost = violation_cost(s, slot);
    return (before < 0 || violation_cost(s, before) <= cost) &&
           (after >= s->table.slots || violation_cost(s, after) <= cost);
}

/* The worst row enters. Unless it depends on the set, so do other peaks that come near it. */
static bool enter_violated(Solver *s, int count)
{
    const int worst = s->found[0];
    const double least = NEAR_THE_WORST * violation_cost(s, worst);
    int peaks = 1;
    for (int i = 1; i < count; i++)
        if (violation_cost(s, s->found[i]) > least && is_peak(s, s->found[i]))
            s->found[peaks++] = s->found[i];
    if (!enter_slot(s, worst, true))
        return false;
    const bool independent =
        s->working.pivots[s->working.count - 1] * s->stiffness[worst] > CLEARLY_INDEPENDENT;
    for (int i = 1; independent && i < peaks; i++)
        enter_slot(s, s->found[i], false);
    return true;
}

static Row *row_of_guess(const Solver *s, const Member *member)
{
    Row *row = s->row_at[member->slot] < 0 ? NULL : &s->rows[s->row_at[member->slot]];
    return row && (abs(row->piece) == BEYOND) == member->beyond ? row : NULL;
}

/* A run of active rows that shifts by a stage changes only at its ends, so most of the last
 * solve's factor can stay. Removing a row costs about as much as adding three. */
static void keep_what_fits(Solver *s)
{
    WorkingSet *set = &s->working;
    int kept = 0;
    for (Member *member = set->members; member < set->members + set->count; member++) {
        member->row = row_of_guess(s, member);
        kept += member->row != NULL;
    }
    if (3 * (set->count - kept) >= kept || set->removals > MOST_REMOVALS)
        set->count = set->removals = 0;
    for (int i = set->count - 1; i >= 0; i--)
        if (!set->members[i].row)
            remove_member(s, i);
}

/* Any multipliers on their pieces are a valid start, such as the guess's `y`. */
static void start(Solver *s)
{
    WorkingSet *set = &s->working;
    keep_what_fits(s);
    for (Row *row = s->rows; row < s->rows + s->row_count; row++)
        row->kept = false;
    for (int i = 0; i < set->count; i++)
        set->members[i].row->kept = true;
    for (Row *row = s->rows; row < s->rows + s->row_count; row++) {
        if (row->kept || enter(s, row, 0, false))
            row->nu = row->y;
        else
            row->piece = INSIDE;
    }
    smpc__roll_out_unconstrained(s);
    sum_responses(s);
    for (int i = 0; i < set->count; i++)
        set->residual[i] = residual_of(s, set->members[i].row);
}

/* Hands the plan and the rows to the active-set method, whose check has the last word. */
static Ending finish(Solver *s)
{
    const WorkingSet *set = &s->working;
    int slots[MOST_RESPONSES];
    for (int i = 0; i < set->count; i++) {
        slots[i] = set->members[i].slot;
        set->step[i] = set->members[i].row->nu;
    }
    smpc__sum_responses(s, set->count, slots, set->step);
    for (Row *row = s->rows; row < s->rows + s->row_count; row++) {
        row->y = row->nu;
        row->change = 0;
        row->level = smaller(WORKING_LEVEL, s->run.bound);
    }
    smpc__take_step(s, 1);
    smpc__drop_idle_rows(s);
    return smpc__finish_active_set(s);
}

/* From the rows in play. It gives up as soon as the solve's effort seems bound to pass `budget`,
 * and at iteration `last_iteration`. */
Ending smpc__dual_active_set(Solver *s, double budget, int last_iteration)
{
    start(s);
    const double first_effort = s->run.effort;
    int whole_steps = 3; /* imagined free ones, so that a costly first step does not decide */
    Ending ending = GAVE_UP;
    do {
        s->run.iterations++;
        if (step_multipliers(s)) {
            sum_responses(s);
            const int count = list_violations(s);
            if (count == 0)
                return finish(s);
            const double steps =
                count * (2 * count > s->working.count ? STEPS_WHILE_MANY : STEPS_WHILE_FEW);
            const double each = (s->run.effort - first_effort) / ++whole_steps;
            if (count > s->working.capacity || s->run.effort + steps * each > budget ||
                !enter_violated(s, count))
                break;
        }
        ending = smpc__out_of_time(s) ? STOPPED : GAVE_UP;
    } while (ending != STOPPED && s->run.effort < budget && s->run.iterations < last_iteration);
    s->working.count = 0;
    return ending;
}
