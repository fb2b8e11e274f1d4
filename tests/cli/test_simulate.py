import json
import math
import subprocess
import sys

import pytest

from ccs_hw.cli.simulate import main

SMALL = ["--channels", "10", "--receivers", "2", "--trials", "20", "--jobs", "1"]


def rows(capsys, *args):
    assert main([*args, "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_json_has_a_flat_row_for_each_policy_and_setting(capsys):
    result = rows(capsys, *SMALL, "--policy", "ccs", "--policy", "dgf", "--delay-cost", "1e-2,1e-9")
    assert [(row["policy"], row["delay_cost"]) for row in result] == [
        (policy, c) for c in (1e-2, 1e-9) for policy in ("ccs", "dgf")
    ]
    assert set(result[0]) >= {"error_rate", "steps_se", "retunes_se", "bayes_risk", "relative_loss"}
    assert (result[0]["channels"], result[0]["sigma_g"], result[0]["trials"]) == (10, 2, 20)
    assert result[2]["steps"] > result[0]["steps"]


def test_the_table_shows_the_gain_from_more_radios(capsys):
    assert main(["--policy", "sweep", "--receivers", "1,4", "--trials", "2", "--jobs", "1"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert lines[0] == "M = 100, L = 1, σf = 1, σg = 2, c = 1e-05, s/c = 5"
    assert [line.split()[:4] for line in lines[2:5]] == [
        ["policy", "K", "error", "rate"],
        ["sweep", "1", "0", "1900"],
        ["sweep", "4", "0", "475.0"],
    ]


def test_the_most_extreme_settings_give_finite_figures(capsys):
    flags = "--sigma-f 1e-30 --sigma-g 1e30 --delay-cost 1e-300 --switch-ratio 0,1e9"
    result = rows(capsys, *SMALL, *flags.split())
    assert [row["error_rate"] for row in result] == [0] * 12
    assert all(math.isfinite(row["relative_loss"]) for row in result)


def test_sluggish_at_chance_one_retunes_as_often_as_chernoff(capsys):
    slow, restless = rows(capsys, *SMALL, "--policy", "sluggish", "--sluggish-p", "0.05,1")
    assert slow["retunes"] / slow["steps"] < 0.2 < 0.8 < restless["retunes"] / restless["steps"]


def test_a_seed_gives_the_same_figures_for_any_number_of_jobs(command, capsys):
    flags = ["--policy", "chernoff", "--channels", "6", "--receivers", "2", "--trials", "1100"]
    two = command("ccs-simulate", *flags, "--seed", "5", "--jobs", "2", "--json")
    assert two.stderr == ""
    assert json.loads(two.stdout) == rows(capsys, *flags, "--seed", "5", "--jobs", "1")
    assert json.loads(two.stdout) != rows(capsys, *flags, "--seed", "6", "--jobs", "1")


def test_a_policy_that_was_not_named_is_left_out_where_it_cannot_run(capsys):
    assert main([*SMALL, "--targets", "3", "--json"]) == 0
    out, err = capsys.readouterr()
    assert [r["policy"] for r in json.loads(out)] == [
        "ccs-plus",
        "dgf",
        "chernoff",
        "sluggish",
        "sweep",
    ]
    assert err.startswith("warning: left out: ccs needs")


def test_dbs_is_included_silently_where_there_is_one_receiver(capsys):
    assert main([*SMALL, "--receivers", "1", "--json"]) == 0
    out, err = capsys.readouterr()
    assert ([r["receivers"] for r in json.loads(out) if r["policy"] == "dbs"], err) == ([1], "")


def test_a_skew_is_named_in_the_heading_the_table_and_the_json(capsys):
    flags = [*SMALL, "--policy", "dgf", "--prior-skew", "1.5"]
    assert main(flags) == 0
    assert "s/c = 5, A = 1.5\n" in capsys.readouterr().out
    assert main([*flags, "--prior-skew", "0"]) == 0
    assert capsys.readouterr().out.splitlines()[2].split()[:2] == ["policy", "A"]
    assert rows(capsys, *flags)[0]["prior_skew"] == 1.5


@pytest.mark.parametrize(
    ("sweep", "label"),
    [([], "ccs-plus"), (["--delay-cost", "0.1,1e-2,1e-4", "--targets", "1,2"], "dgf, L = 2")],
)
def test_a_plot_names_its_policies_and_measures(tmp_path, sweep, label):
    path = tmp_path / "study.svg"
    assert main([*SMALL, "--policy", "ccs-plus,dgf", *sweep, "--plot", str(path)]) == 0
    assert all(text in path.read_text() for text in (label, "retunes", "relative loss"))


def test_an_interrupted_study_prints_the_rows_that_it_finished(capsys, monkeypatch):
    def interrupt(scenario):
        raise KeyboardInterrupt

    monkeypatch.setattr("ccs_hw.study.trial.sweep_dwell", interrupt)
    assert main([*SMALL, "--policy", "dgf,sweep", "--json"]) == 130
    assert [row["policy"] for row in json.loads(capsys.readouterr().out)] == ["dgf"]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--policy best", "no policy 'best': choose from ccs-plus"),
        ("--policy ccs --targets 11", "use ccs-plus"),
        ("--policy dbs", "dbs works with one receiver, and has 10: give --receivers 1"),
        ("--prior-skew -1", "prior-skew -1.0 is out of range"),
        ("--targets auto", "'auto' is not a whole number"),
        ("--targets 100", "fewer targets than channels"),
        ("--channels 10,,20", "'' is not a whole number"),
        ("--channels 1e12", "channels 1000000000000 is out of range"),
        ("--receivers 0", "receivers 0 is out of range"),
        ("--sigma-g 1", "too alike"),
        ("--sigma-f -1", "sigma-f -1.0 is out of range"),
        ("--delay-cost 1", "delay-cost 1.0 is out of range"),
        ("--switch-ratio nan", "'nan' is not a number"),
        ("--sluggish-p 0", "sluggish-p 0.0 is out of range"),
        ("--trials 0", "trials 0 is out of range"),
        ("--seed -1", "seed -1 is out of range"),
        ("--jobs 0", "jobs 0 is out of range"),
        ("--dask bogus://", "not a Dask address"),
        ("--plot study.doc", "end it in .png"),
        ("--plot no/such/folder.png", "a folder that exists"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(capsys, flags, words):
    assert main(flags.split()) == 2
    out, err = capsys.readouterr()
    assert (out, len(err.splitlines())) == ("", 1)
    assert words in err


def test_help_shows_examples_and_imports_nothing_heavy():
    script = "from ccs_hw.cli.simulate import main; main(['--help'])"
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-c", script], capture_output=True, text=True
    )
    assert "examples:" in run.stdout
    assert not [name for name in ("numpy", "scipy", "joblib", "rich") if name in run.stderr]
