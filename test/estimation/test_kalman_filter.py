"""Output feedback: the Kalman filter and offset-free control."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from support.loops import (
    CART_A,
    CART_B,
    TANKS_A,
    TANKS_B,
    build,
    cart,
    close_loop,
    inputs,
    on_each_formulation,
    statuses,
    tanks,
)

NOISE = {"process_noise": 1e-3, "measurement_noise": 1e-2}


def level(x):
    return x[1:]


@on_each_formulation
@pytest.mark.parametrize("offset_free", [True, "input", "output", False])
def test_offset_free_removes_the_offset_of_a_gain_error_and_a_disturbance(formulation, offset_free):
    mapping = tanks(estimator=NOISE | {"offset_free": offset_free}, reference={"y": [1]})
    mpc = build(mapping, formulation)
    states, results = close_loop(mpc, TANKS_A, 1.2 * TANKS_B, [0, 0], 150, level, push=0.3)

    assert set(statuses(results)) == {"solved"}
    error = abs(states[-1, 1] - 1)
    assert error < 1e-4 if offset_free else error > 0.05


@on_each_formulation
def test_offset_free_holds_an_integrating_plant_against_a_push(formulation):
    mpc = build(cart(estimator=NOISE | {"offset_free": True}, reference={"y": [1]}), formulation)
    states, results = close_loop(mpc, CART_A, 1.2 * CART_B, [0, 0], 250, lambda x: x[:1], 0.3)

    assert states[-1, 0] == pytest.approx(1, abs=1e-4)
    assert results[-1].disturbance_estimate == pytest.approx([0.3], abs=1e-3)


@on_each_formulation
@pytest.mark.parametrize("offset_free", [False, "input", "output"])
def test_taking_over_a_plant_at_rest_does_not_move_it(formulation, offset_free):
    u = 0.9 if offset_free else 1.5  # the model needs 1.5 to hold this level
    mapping = tanks(estimator={"offset_free": offset_free}, reference={"y": [3]})
    mpc = build(mapping, formulation)
    results = [mpc.step([3], u_prev=[u]) for _ in range(5)]
    assert_allclose(inputs(results), u, atol=1e-6)


def test_the_estimate_is_that_of_a_textbook_filter_whatever_channels_are_missing():
    C, D, E = np.array([[1, 0], [0.5, 1]]), np.array([[0.2], [0]]), np.array([[0.1], [0.3]])
    W, V = np.diag([1e-3, 4e-3]), np.array([[1e-2, 3e-3], [3e-3, 2e-2]])
    model = {"C": C, "D": D, "E": E, "F": [[0], [1]]}
    mpc = build(cart(model=model, estimator={"process_noise": W, "measurement_noise": V}))
    P = W
    for _ in range(500):
        P = CART_A @ (P - P @ C.T @ np.linalg.solve(C @ P @ C.T + V, C @ P)) @ CART_A.T + W
    rng = np.random.default_rng(1)
    result, d = mpc.step([0, 0]), np.zeros(1)
    x = result.x_estimate
    for k in range(120):
        x, u = CART_A @ x + CART_B @ result.u + E @ d, result.u
        y, d = rng.normal(0, 0.2, 2), rng.normal(0, 0.2, 1)
        seen = rng.random(2) < 0.6 if 10 < k < 50 else np.ones(2, dtype=bool)
        result = mpc.step(np.where(seen, y, np.nan) if seen.any() else None, d=d)
        gain = P @ C[seen].T @ np.linalg.inv((C @ P @ C.T + V)[np.ix_(seen, seen)])
        x = x + gain @ (y - C @ x - D @ u - [0, d[0]])[seen]
        P = CART_A @ (P - gain @ C[seen] @ P) @ CART_A.T + W
        assert result.status == "solved"
        assert_allclose(result.x_estimate, x, atol=1e-6)


def test_a_channel_that_appears_late_is_taken_in_at_once():
    mpc = build(cart(model={"C": np.eye(2)}, estimator=NOISE))
    assert mpc.step([np.nan, 0]).status == "solved"
    assert mpc.step([7, np.nan]).x_estimate == pytest.approx([7, 0], abs=1e-6)


def test_without_any_measurement_the_step_falls_back_and_the_filter_keeps_time():
    mpc = build(tanks(estimator=NOISE, reference={"y": [1]}))
    assert [mpc.step(y).status for y in (None, [np.nan])] == ["safe", "safe"]
    samples = iter([0, 0, np.nan, np.inf, 1e300, 0, 0])
    states, results = close_loop(mpc, TANKS_A, TANKS_B, [0, 0], 7, lambda x: x[1:] + next(samples))

    assert statuses(results) == ["solved"] * 2 + ["fallback"] * 3 + ["solved"] * 2
    assert_allclose([result.x_estimate for result in results], states[:-1], atol=1e-9)


@on_each_formulation
@pytest.mark.parametrize("size", [1e3, -1e12, 1e25])
@pytest.mark.parametrize("when", [[0], [6], [6, 7, 8]])
def test_an_outlier_leaves_no_trace_in_the_estimate(formulation, size, when):
    mpc = build(tanks(estimator=NOISE | {"offset_free": True}, reference={"y": [1]}), formulation)
    errors = iter([size * (k in when) for k in range(12)])
    # The plant ignores the first command, so that it is still at rest if the filter starts again.
    x, applied = np.zeros(2), None
    for k in range(12):
        result = mpc.step(x[1:] + next(errors), u_prev=applied)
        if k > when[-1]:
            assert result.status == "solved"
            assert_allclose(result.x_estimate, x, atol=1e-9)
        applied = result.u * (k > 0)
        x = TANKS_A @ x + TANKS_B @ applied


@pytest.mark.parametrize("fault", [{"u_prev": [1e15]}, {"d": [-1e15]}])
def test_an_absurd_input_or_disturbance_is_forgotten_once_the_output_contradicts_it(fault):
    mapping = tanks(model={"E": [[1], [0]]}, estimator={"offset_free": True}, constraints=None)
    mpc = build(mapping)
    results = [mpc.step([0], **{"u_prev": [0]} | (fault if k == 2 else {})) for k in range(6)]
    assert results[-2].x_estimate == pytest.approx([0, 0], abs=1e-9)
    assert results[-1].u == pytest.approx([0], abs=1e-9)


def test_a_model_with_dead_time_states_is_filtered_exactly_across_a_fractional_delay():
    # A pole at zero has no continuous counterpart, so each period's two commands are averaged.
    A, B = np.array([[0, 0], [0.3, 0.85]]), np.array([[1], [0]])
    mpc = build(tanks(model={"A": A, "B": B, "delay": 0.25}, estimator={}, reference={"y": [1]}))
    x, before = np.zeros(2), np.zeros(1)
    for k in range(10):
        result = mpc.step(x[1:] if k % 4 < 3 else None)
        assert_allclose(result.x_estimate, x, atol=1e-9)
        x, before = A @ x + B @ (0.25 * before + 0.75 * result.u), result.u


def test_a_true_jump_is_followed_however_surprising():
    estimator = {"process_noise": 1e-10, "measurement_noise": 1e-10, "offset_free": True}
    mpc = build(tanks(estimator=estimator))
    close_loop(mpc, TANKS_A, TANKS_B, [0, 0], 5, level)
    states, results = close_loop(mpc, TANKS_A, TANKS_B, [0, 0], 100, lambda x: x[1:] + 1)

    assert set(statuses(results)) == {"solved"}
    assert states[-1, 1] == pytest.approx(-1, abs=1e-4)


def test_after_a_long_gap_on_an_unstable_plant_the_filter_starts_again():
    mpc = build(tanks(model={"A": [[3, 0], [0.15, 0.85]]}, estimator=NOISE))
    mpc.step([0.01])
    for _ in range(700):
        mpc.note_input([0])
    result = mpc.step([0])
    assert result.status == "solved"
    assert_allclose(result.x_estimate, 0, atol=1e-9)


@on_each_formulation
def test_the_estimate_passes_through_180_degrees(formulation):
    model = {"outputs": ["compass"], "angles": ["compass"]}
    mapping = cart(model=model, estimator=NOISE, reference={"y": [np.radians(-179)]})
    start = [np.radians(179), 0]
    states, _ = close_loop(
        build(mapping, formulation),
        CART_A,
        CART_B,
        start,
        50,
        lambda x: np.angle(np.exp(1j * x[0])),
    )
    assert np.degrees(states[-1, 0]) == pytest.approx(181, abs=1e-3)
    assert np.degrees(np.ptp(states[:, 0])) < 2.1


def test_a_first_estimate_away_from_rest_does_not_depend_on_units():
    def estimate(unit):
        model = {"A": TANKS_A * unit[:, None] / unit, "B": TANKS_B * unit[:, None]}
        mapping = tanks(
            model=model | {"C": [[0, 1] / unit]}, estimator={"process_noise": [1, 4] * unit**2}
        )
        return build(mapping).step([1]).x_estimate / unit

    # With the second level at 1, the drifts are 0.2 x and 0.15 (1 − x), of variances 1 and 4.
    first = 0.15**2 / 4 / (0.2**2 + 0.15**2 / 4)
    for unit in ([1, 1], [3e4, 7e-3]):
        assert_allclose(estimate(np.array(unit)), [first, 1], atol=1e-9)


def test_the_filter_does_not_depend_on_units():
    def loop(x_unit, u_unit):
        B = TANKS_B * x_unit / u_unit
        noise = {key: value * x_unit**2 for key, value in NOISE.items()}
        mapping = tanks(
            model={"B": B},
            cost={"Qy": x_unit**-2, "R": 0.1 * u_unit**-2},
            constraints={"u": {"min": -u_unit, "max": u_unit}},
            estimator=noise | {"offset_free": True},
            reference={"y": [x_unit]},
        )
        start = [0.2 * x_unit, 0.4 * x_unit]
        _, results = close_loop(build(mapping), TANKS_A, 1.2 * B, start, 30, level, 0.3 * u_unit)
        return inputs(results) / u_unit

    assert_allclose(loop(1e5, 1e-4), loop(1.0, 1.0), atol=1e-5)
