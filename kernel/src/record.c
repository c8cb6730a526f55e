/* What a solve hands back: the input, the plan and their figures. */
#include <string.h>

#include "methods.h"

bool smpc__rows_gave_way(const Solver *s)
{
    double largest = 0;
    for (const Row *row = s->rows; row < s->rows + s->row_count; row++)
        if (row->relaxable && fabs(row->nu) >= slope_of(s, row) * (1 - 1e-9))
            largest = larger(largest, violation_of(s, row) / row->unit);
    return largest > larger(NEGLIGIBLE_VIOLATION, s->settings.eps_abs);
}

void smpc__write_record(const Solver *s)
{
    double *record = s->run.record;
    double cost = s->run.residuals.cost;
    int active = 0;
    for (const Row *row = s->rows; row < s->rows + s->row_count; row++) {
        active += row->piece != INSIDE;
        if (abs(row->piece) == BEYOND && !row->relaxable) {
            const double violation = violation_of(s, row);
            cost += violation * (row->linear + row->curvature * violation / 2);
        }
    }
    record[SMPC_PRIMAL_RESIDUAL] = larger(s->run.residuals.primal, s->run.overlooked);
    record[SMPC_DUAL_RESIDUAL] = s->run.residuals.dual;
    record[SMPC_COST] = cost;
    record[SMPC_ACTIVE_ROWS] = active;
    record[SMPC_METHOD] = s->run.method;

    first_input(&s->size, s->origin, s->limits, s->value, s->previous_input, record + SMPC_HEADER);
    s->isa->copy_plan(s, record + SMPC_HEADER + s->size.m);
}

/* An iterate that misses the tolerance but will do stays in the record, in case the solve goes on
 * and ends somewhere worse. Its residuals must just have been measured. */
bool smpc__record_if_usable(Solver *s)
{
    const Residuals *r = &s->run.residuals;
    const double most = s->settings.usable_residual;
    const bool usable = r->primal <= most && r->dual <= most * (1 + 1e-6 * r->dual_scale) &&
                        s->run.bounded_slots == s->slots && smpc__hard_violation(s) <= most;
    if (usable && (!s->run.recorded || r->primal <= s->run.record[SMPC_PRIMAL_RESIDUAL])) {
        smpc__write_record(s);
        s->run.recorded = true;
    }
    return usable;
}
