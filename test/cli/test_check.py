"""`superadmm-mpc check`, as typed."""

from superadmm_mpc.cli.main import main

BRIEF = ["--set", "simulation.duration=0.2"]


def test_the_report_covers_every_topic(capsys):
    assert main(["check", "afti16", *BRIEF]) == 0
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    for start in (
        "Model continuous, with 4 states, 2 inputs and 2 outputs",
        "Problem 40 free inputs and 60 constraints, solved by riccati",
        "Open loop unstable",
        "Controllability controllable",
        "Observability observable",
        "Closed loop stable",
        "Settling time",
        "Reference reachable",
        "Start feasible",
        "Open-loop poles",
        "Closed-loop poles",
        "riccati (selected)",
        "sparse",
        "condensed",
    ):
        assert any(line.startswith(start) for line in lines), start


def test_a_warning_fails_only_a_strict_check(capsys):
    slip = ["check", "double_integrator", *BRIEF, "--set", "model.time=discrete"]
    assert (main(slip), main([*slip, "--strict"])) == (0, 1)
    assert "warning: model.time is discrete, but" in capsys.readouterr().out


def test_a_slip_that_stops_the_file_from_loading_is_still_named(tmp_path, capsys):
    file = tmp_path / "slip.yaml"
    model = "{time: discrete, A: [[-1, 0], [0, -5]], B: [1, 0]}"
    file.write_text(f"dt: 0.1\nhorizon: 5\nmodel: {model}\ncost: {{Q: 1, R: 1}}")
    assert main(["check", str(file)]) == 1
    error = capsys.readouterr().err
    assert "slip.yaml:3: " in error and "the matrices look continuous" in error


def test_several_values_are_refused(capsys):
    assert main(["check", "afti16", "--set", "cost.Qy=1,2"]) == 1
    assert "a list is [1, 2]" in capsys.readouterr().err
