"""Seeded random controller mappings, each with a random mix of the file format's features."""

import numpy as np

from support.oracle_model import Model


def random_controller(rng, most_states=6):
    model = random_model(rng, most_states)
    mapping = {"dt": 0.2, "horizon": int(rng.integers(1, 16)), "model": model}
    plant = Model(mapping)
    mapping["cost"] = random_cost(rng, plant)
    mapping["constraints"] = random_constraints(rng, plant)
    mapping["reference"] = random_reference(rng, plant, rows=1)
    horizon, blocking = mapping["horizon"], rng.random()
    if blocking < 0.15:
        mapping["control_horizon"] = int(rng.integers(1, horizon + 1))
    elif blocking < 0.3:
        starts = np.flatnonzero(rng.random(horizon - 1) < 0.5) + 1
        mapping["move_blocks"] = np.diff([0, *starts, horizon]).tolist()
    return mapping


def random_model(rng, most_states):
    nx = int(rng.integers(1, most_states + 1))
    nu, ny, nd = (int(rng.integers(1, min(nx, 3) + 1)) for _ in range(3))
    A = rng.normal(size=(nx, nx))
    if rng.random() < 0.5:
        A -= (np.linalg.eigvals(A).real.max() - rng.uniform(-1, 0.4)) * np.eye(nx)
        model = {"time": "continuous", "A": A, "B": 2 * rng.normal(size=(nx, nu))}
    else:
        A *= rng.uniform(0.6, 1.1) / np.abs(np.linalg.eigvals(A)).max()
        model = {"time": "discrete", "A": A, "B": rng.normal(size=(nx, nu))}
    if rng.random() < 0.2:  # the first state is an integrator
        A[:, 0] = np.eye(nx)[0] * (model["time"] == "discrete")
    model["C"] = rng.normal(size=(ny, nx))
    point = {"x": 3 * rng.normal(size=nx), "u": 3 * rng.normal(size=nu)}
    if rng.random() < 0.3:
        model["D"] = rng.normal(size=(ny, nu)) * (rng.random((ny, 1)) < 0.7)
    if rng.random() < 0.35:
        model["E"] = 0.3 * rng.normal(size=(nx, nd))
        model["F"] = 0.3 * rng.normal(size=(ny, nd)) * (rng.random() < 0.5)
        point["d"] = rng.normal(size=nd)
    if rng.random() < 0.4:
        model["operating_point"] = point | {"y": 3 * rng.normal(size=ny)}
    if rng.random() < 0.3:
        fraction = rng.random() if model["time"] == "continuous" and rng.random() < 0.6 else 1
        model["delay"] = 0.2 * (int(rng.integers(0, 3)) + fraction)
    return model


def random_weight(rng, size):
    """A scalar, a diagonal or a full matrix, positive definite."""
    scale, root = 10 ** rng.uniform(-1.5, 1), rng.normal(size=(size, size))
    forms = 1.0, rng.uniform(0.1, 1, size), root @ root.T / size + 0.05 * np.eye(size)
    return scale * forms[rng.integers(3)]


def random_cost(rng, plant):
    sizes = {"Q": plant.nx, "Qy": plant.ny, "R": plant.nu, "Rdu": plant.nu}
    keys = [
        *(["Q"], ["Qy"], ["Q", "Qy"])[rng.integers(3)],
        *(["R"], ["R"], ["Rdu"], ["R", "Rdu"])[rng.integers(4)],
    ]
    if keys == ["Qy", "Rdu"] and plant.nu > plant.ny:
        keys.append("R")  # or some steady states would cost nothing, and SciPy's DARE would fail
    terminals = "dare", "dare", "stage", "none", random_weight(rng, plant.nx)
    return {key: random_weight(rng, sizes[key]) for key in keys} | {
        "terminal": terminals[rng.integers(5)]
    }


def random_constraints(rng, plant):
    """Each holds at the operating point, with room to spare."""

    def around(centre, least, most, may_be_soft=True):
        room = rng.uniform(least, most, (2, len(centre)))
        room[rng.random(room.shape) < 0.2] = np.inf
        section = {"min": centre - room[0], "max": centre + room[1]}
        if may_be_soft and rng.random() < 0.35:
            penalties = {"linear": 10 ** rng.uniform(-1, 3), "quadratic": 10 ** rng.uniform(-1, 2)}
            section["soft"] = penalties | ({}, {}, {"linear": 0}, {"quadratic": 0})[rng.integers(4)]
        return section

    on_x, on_u = rng.normal(size=(2, plant.nx)), rng.normal(size=(2, plant.nu))
    on_u *= rng.random((2, 1)) < 0.5
    polytope = around(on_x @ plant.x_op + on_u @ plant.u_op, 0.7, 3) | {"x": on_x, "u": on_u}
    del polytope["min"]
    sections = {
        "u": (0.85, around(plant.u_op, 0.3, 1.5, may_be_soft=False)),
        "du": (0.35, around(np.zeros(plant.nu), 0.1, 0.7, may_be_soft=False)),
        "x": (0.45, around(plant.x_op, 0.7, 2.5)),
        "y": (0.45, around(plant.output(plant.x_op, plant.u_op), 0.7, 3)),
        "polytopes": (0.3, [polytope]),
        "terminal": (0.2, around(plant.x_op, 0.4, 1.5)),
    }
    return {key: section for key, (share, section) in sections.items() if rng.random() < share}


def random_reference(rng, plant, rows):
    """Outputs near the operating point, within reach or not; or an equilibrium; or any x and u."""
    shape = () if rows == 1 else (rows,)
    x = plant.x_op + 0.3 * rng.normal(size=(*shape, plant.nx))
    u = plant.u_op + 0.1 * rng.normal(size=(*shape, plant.nu))
    y = plant.output(plant.x_op, plant.u_op) + 0.5 * rng.normal(size=(*shape, plant.ny))
    return ({"y": y}, {"y": y}, {"x": x}, {"x": x, "u": u}, {"y": y, "u": u})[rng.integers(5)]
