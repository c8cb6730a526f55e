// Two exports in one C++ program: `cart` from cartpole, and `tank` from heated_tank.
#include <cmath>
#include <cstdio>
#include <cstring>
#include <initializer_list>

#include "cart.h"
#include "tank.h"

#define CHECK(claim) ((claim) ? 0 : std::printf("line %d: %s\n", __LINE__, #claim))

static cart_controller cart, other;
static tank_controller tank;
static const double upright[CART_STATES] = {}, leaning[CART_STATES] = {0, 0, 0.1, 0};

static double first_input(cart_controller *mpc)
{
    double u;
    cart_reset(mpc);
    CHECK(cart_step(mpc, upright, nullptr, nullptr, 0, &u) == CART_SOLVED);
    return u;
}

static void refusals_change_nothing()
{
    const double before = first_input(&cart), nan[2] = {NAN, 0}, one[4] = {1, 1, 1, 1}, low = -1;
    CHECK(cart_set_reference(&cart, nullptr, nan, nullptr, 1) == CART_NOT_A_NUMBER);
    CHECK(cart_set_reference(&cart, one, nullptr, nullptr, 0) == CART_NO_ROWS);
    cart_bounds bounds = {};
    bounds.u_min = one;
    CHECK(cart_set_bounds(&cart, &bounds) == CART_NO_ROWS);
    bounds.rows = 1;
    bounds.u_max = &low;
    CHECK(cart_set_bounds(&cart, &bounds) == CART_CROSSED_BOUNDS);
    bounds.u_min = nullptr;
    bounds.x_max = one;
    CHECK(cart_set_bounds(&cart, &bounds) == CART_UNBOUNDED_CHANNEL);
    const double A[16] = {1}, broken[16] = {INFINITY};
    CHECK(cart_set_dynamics(&cart, broken, one, one, 1) == CART_NOT_A_NUMBER);
    CHECK(cart_set_dynamics(&cart, A, one, one, 2) == CART_NO_ROWS);
    CHECK(cart_set_dynamics(&cart, A, one, nullptr, 1) == CART_NO_ROWS);
    CHECK(first_input(&cart) == before);
    CHECK(cart_set_bounds(&cart, nullptr) == CART_ACCEPTED);
}

static void one_that_is_not_ready_is_safe()
{
    for (const bool copied : {false, true}) {
        if (copied)
            other = cart;
        double u = 7;
        CHECK(cart_step(&other, leaning, nullptr, nullptr, 0, &u) == CART_SAFE && u == 0);
        CHECK(cart_set_reference(&other, upright, nullptr, nullptr, 1) == CART_NOT_READY);
    }
}

static void instances_share_nothing()
{
    const double before = first_input(&cart);
    CHECK(cart_init(&other) && cart_set_reference(&other, upright, nullptr, nullptr, 1) == CART_ACCEPTED);
    CHECK(first_input(&other) == 0 && first_input(&cart) == before);
}

static double one_second_a_call()
{
    static double now;
    return ++now;
}

static void a_clock_limits_the_solve()
{
    double u;
    CHECK(cart_init_with_clock(&other, one_second_a_call, 1e6));
    CHECK(cart_step(&other, leaning, nullptr, nullptr, 0, &u) == CART_SOLVED);
    CHECK(cart_iterations(&other) > 2);
    CHECK(cart_init_with_clock(&other, one_second_a_call, 0.5));
    CHECK(cart_step(&other, leaning, nullptr, nullptr, 0, &u) == CART_SAFE);
    CHECK(cart_iterations(&other) <= 2);
}

int main()
{
    CHECK(cart_init(&cart) && tank_init(&tank));
    refusals_change_nothing();
    one_that_is_not_ready_is_safe();
    instances_share_nothing();
    a_clock_limits_the_solve();

    double force, power, x[TANK_STATES], measured = 49.5;
    CHECK(!tank_estimate(&tank, x));
    cart_reset(&cart);
    CHECK(cart_step(&cart, leaning, nullptr, nullptr, 0, &force) == CART_SOLVED);
    CHECK(tank_step(&tank, &measured, nullptr, nullptr, 0, &power) == TANK_SOLVED);
    CHECK(tank_estimate(&tank, x) && !cart_estimate(&cart, x));
    std::printf("%.17g %.17g\n", force, power);
    CHECK(std::strcmp(cart_status_name(cart_step(&cart, nullptr, nullptr, nullptr, 0, &force)),
                      "fallback") == 0);
}
