/* The library as a C program sees it, on a problem whose answers can be worked out by hand:
 *
 *     minimise ½ (x₁² + x₂² + u₀² + u₁²),  x⁺ = x + u,  |u| ≤ 1,  x ≤ 2 at steps 1 and 2.
 *
 * With no bound active, u₁ = -x₁ / 2 and u₀ = -0.6 x₀.
 */
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "smpc.h"

static int failures;

static void check(bool holds, const char *claim, int line)
{
    if (!holds) {
        fprintf(stderr, "line %d: %s\n", line, claim);
        failures++;
    }
}

#define CHECK(claim) check(claim, #claim, __LINE__)

static const smpc_problem PROBLEM = {
    .size = {.plant_states = 1, .n = 1, .m = 1, .horizon = 2, .kinds = 2, .stage_rows = 2},
    .kind = (const int32_t[]){0, 0, 1},
    .moves = (const int32_t[]){1, 1},
    .dynamics = (const double[]){1, 1, 0, 0},
    .hessian = (const double[]){1, 0, 0, 1, 1, 0, 0, 0},
    .rows = (const double[]){1, 0, 0, 1, 1, 0, 0, 0},
    .variable = (const int32_t[]){0, 1},
    .linear = (const double[]){1e6, INFINITY},
    .quadratic = (const double[]){1e4, 0},
    .relaxable = (const int32_t[]){1, 0},
    .row_unit = (const double[]){1, 1},
    .variable_unit = (const double[]){1, 1},
    .cost_unit = 1,
    .origin = (const double[]){0, 0},
    .limits = (const double[]){-1, 1, -INFINITY, INFINITY},
};

static char memory[32768];
static double record[SMPC_HEADER + 1 + 6];

static const smpc_vectors VECTORS = {
    .gradient = (const double[6]){0},
    .offset = (const double[2]){0},
    .lower = (const double[]){-INFINITY, -1, -INFINITY, -1, -INFINITY, -INFINITY},
    .upper = (const double[]){INFINITY, 1, 2, 1, 2, INFINITY},
};

static smpc_solver *build(const smpc_settings *settings)
{
    memset(memory, 0x55, sizeof memory);
    smpc_solver *solver = smpc_init(memory + 1, sizeof memory - 1, &PROBLEM, settings);
    smpc_set_vectors(solver, &VECTORS);
    return solver;
}

static bool gives(smpc_solver *solver, double x, smpc_outcome outcome, double u)
{
    const double u_prev = 0;
    return smpc_solve(solver, &x, &u_prev, record) == outcome &&
           (outcome >= SMPC_INFEASIBLE || fabs(record[SMPC_HEADER] - u) < 1e-8);
}

static void test_outcomes(smpc_settings settings)
{
    smpc_solver *solver = build(&settings);
    CHECK(gives(solver, 1, SMPC_SOLVED, -0.6));
    CHECK(record[SMPC_METHOD] == SMPC_METHOD_ACTIVE_SET && record[SMPC_ACTIVE_ROWS] == 0);
    CHECK(gives(solver, 2.5, SMPC_SOLVED, -1));
    CHECK(record[SMPC_ACTIVE_ROWS] == 1);
    CHECK(gives(solver, 3.5, SMPC_RELAXED, -1));
    CHECK(gives(solver, NAN, SMPC_FAILED, 0));
    CHECK(record[SMPC_METHOD] == SMPC_METHOD_NONE);
    CHECK(memory[0] == 0x55 && memory[1 + smpc_memory_size(&PROBLEM, &settings)] == 0x55);

    settings.relax = false;
    CHECK(gives(build(&settings), 3.5, SMPC_INFEASIBLE, 0));
}

static void test_new_dynamics(smpc_settings settings)
{
    static char dynamics_memory[2048];
    smpc_solver *solver = build(&settings);
    const double ones[] = {1, 1}, reversed[] = {-1, -1}, zeros[] = {0, 0}, broken[] = {1, NAN};
    CHECK(smpc_dynamics_size(solver) <= sizeof dynamics_memory);
    CHECK(smpc_set_dynamics(solver, dynamics_memory, ones, reversed, zeros) == SMPC_OK);
    CHECK(smpc_set_dynamics(solver, dynamics_memory, ones, broken, zeros) == SMPC_NOT_FINITE);
    CHECK(gives(solver, 1, SMPC_SOLVED, 0.6));
    /* Only the first entries count. */
    CHECK(smpc_set_constant_dynamics(solver, dynamics_memory, ones, broken, zeros) == SMPC_OK);
    CHECK(gives(solver, 1, SMPC_SOLVED, -0.6));
}

static void test_new_stages(smpc_settings settings)
{
    smpc_solver *solver = build(&settings);
    smpc_problem changed = PROBLEM;
    changed.hessian = (const double[8]){0};
    CHECK(smpc_set_stages(solver, &changed, &VECTORS) == SMPC_FLAT_COST);
    CHECK(gives(solver, 1, SMPC_FAILED, 0));
    /* With no cost on x₂, u₁ = 0 and u₀ = -x₀ / 2. */
    changed.hessian = (const double[]){1, 0, 0, 1, 0, 0, 0, 0};
    CHECK(smpc_set_stages(solver, &changed, &VECTORS) == SMPC_OK);
    changed.rows = (const double[]){2, 0, 0, 1, 2, 0, 0, 0};
    CHECK(smpc_set_stages(solver, &changed, &VECTORS) == SMPC_NOT_A_VARIABLE);
    CHECK(gives(solver, 1, SMPC_SOLVED, -0.5));
}

static double one_second_a_call(void)
{
    static double now;
    return ++now;
}

static void test_limits(smpc_settings settings)
{
    CHECK(smpc_record_length(&PROBLEM.size) == sizeof record / sizeof *record);
    CHECK(!smpc_init(memory, smpc_memory_size(&PROBLEM, &settings) - 1, &PROBLEM, &settings));
    settings.clock = one_second_a_call;
    settings.time_limit = 0.5;
    CHECK(gives(build(&settings), 2.5, SMPC_FAILED, 0));
    settings.instruction_set = "mmx";
    CHECK(smpc_memory_size(&PROBLEM, &settings) == 0);
}

int main(void)
{
    for (int rank = 0; smpc_instruction_set(rank); rank++) {
        smpc_settings settings = smpc_default_settings();
        settings.instruction_set = smpc_instruction_set(rank);
        test_outcomes(settings);
        test_new_dynamics(settings);
        test_new_stages(settings);
        test_limits(settings);
        settings.table_bytes = 0;
        test_outcomes(settings);
    }
    return failures != 0;
}
