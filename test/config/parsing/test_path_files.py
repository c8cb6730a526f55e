"""Paths in the forms in which they are published."""

import numpy as np
import pytest

from superadmm_mpc import ConfigError
from superadmm_mpc.loading import spec_from_dict
from support.ground_vehicles import ROVER
from support.loops import merged

POINTS = [[0.5, -1], [1.5, 2], [3, 2.25]]
WITH_WIDTHS = [[*point, 1.1, 0.9] for point in POINTS]


def read(tmp_path, text, **section):
    (tmp_path / "track.csv").write_text(text)
    changes = {"path": {"file": str(tmp_path / "track.csv"), **section}}
    return spec_from_dict(merged(ROVER, changes)).config.path.file


def rows(pattern):
    return "".join(pattern.format(x=x, y=y) + "\n" for x, y in POINTS)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (rows("{x},{y}"), POINTS),
        ("# a lap, by hand\n" + rows("{x} {y}"), POINTS),
        ("y (m);x (m)\n" + rows("{y};{x}").replace(".", ","), POINTS),
        ("time,Easting,Northing\n" + rows("7,{x},{y}"), POINTS),
        (rows("{x},{y},1.1,0.9"), WITH_WIDTHS),
        ("# x_m, y_m, w_tr_right_m, w_tr_left_m\n" + rows("{x}, {y}, 1.1, 0.9"), WITH_WIDTHS),
        ("# x_m,y_m,w_tr_left_m,w_tr_right_m\n" + rows("{x},{y},0.9,1.1"), WITH_WIDTHS),
        ("y,x\nm,m\n" + rows("{y},{x}"), POINTS),
        ("Y pos,X pos,\n" + rows("{y},{x},"), POINTS),
        (",y,x\n" + rows("7,{y},{x}"), POINTS),
        ("x (mm),y_cm\n" + rows("{x}e3,{y}e2"), POINTS),
        ("x,y,v\n[cm],cm,m/s\n" + rows("{x}e2,{y}e2,1"), POINTS),
        ("at,frame,x,y,note\n" + rows("2026-01-02 10:00:01,map,{x},{y},slow"), POINTS),
        ("# y, x, note\n" + rows("{y}, {x}, ") + "0, 0, gate\n", [*POINTS, [0, 0]]),
        ("pose.position.x,pose.position.y,pose.orientation.x\n" + rows("{x},{y},0"), POINTS),
        ("# X M, Y M, W Tr Left M, W Tr Right M\n" + rows("{x},{y},0.9,1.1"), WITH_WIDTHS),
        ("x,y,yaw,v\n" + rows("{x},{y},0.3,2"), POINTS),
        (
            "# 17b4de0d\n# s_m; x_m; y_m; psi_rad; kappa_radpm; vx_mps; ax_mps2\n"
            + rows("0.0;{x};{y};2.7;0.1;8.0;0.0"),
            POINTS,
        ),
    ],
)
def test_columns_are_found_by_their_headings_or_else_by_their_order(tmp_path, text, expected):
    np.testing.assert_array_equal(read(tmp_path, text), expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "lat,lon\n" + rows("{x},{y}"),
            "has the columns lat and lon, but needs x and y, in metres",
        ),
        ("t,x\n" + rows("{x},{y}"), "has the columns t and x, but needs x and y"),
        ("x (px),y (px)\n" + rows("{x},{y}"), r"has x \(px\) in px, but needs a length"),
        ("x,y,z\n" + rows("unknown,{x},{y}"), "has the columns y and z"),
        (rows("1,{x},{y}"), "has 3 columns and no headings"),
        ("x,y,left\n" + rows("{x},{y},1"), "has a width to one side"),
        (rows("{x}"), "must have a row of x and y for each point"),
        ("1.5,2.5\n", "1 distinct point"),
        (rows("{x},{y},-1,1"), "widths must be finite, and not negative"),
    ],
)
def test_a_table_that_is_no_path_is_refused(tmp_path, text, message):
    with pytest.raises(ConfigError, match=f"path.file .*{message}"):
        read(tmp_path, text)
