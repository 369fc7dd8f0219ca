import os
import re
import subprocess
import sys

import pytest

from stssm.cli import _check, main


@pytest.fixture
def project(tmp_path, capsys):
    assert main(["init", str(tmp_path)]) == 0
    capsys.readouterr()
    return tmp_path / "model.toml"


def test_a_new_project_checks_without_jax(project):
    code = "import sys; from stssm.cli import main; sys.exit(main(sys.argv[1:]) or 'jax' in sys.modules)"
    done = subprocess.run([sys.executable, "-c", code, "check", project], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert "480 tows in 8 years" in done.stdout
    assert re.search(r"Memory +about [\d.]+ GB", done.stdout)


def test_labels_survive_an_ascii_terminal(project):
    project.write_text(
        project.read_text().replace(
            '# where = { tow_id = { not = "2015-1" } }', 'where.tow_id.not = ["2015-1", "é"]'
        ),
        "utf-8",
    )
    command = [sys.executable, "-m", "stssm", "check", project]
    done = subprocess.run(command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert (done.returncode, rb"\xe9" in done.stdout) == (0, True)


def test_the_options_in_the_comments_are_valid(project):
    project.write_text(re.sub(r"^# (?!tows|columns|units)(\w+ = )", r"\1", project.read_text(), flags=re.M))
    assert "\nlasting_error = false" in project.read_text()
    assert main(["check", str(project)]) == 0


def test_init_overwrites_nothing(project, capsys):
    project.write_text("mine")
    assert main(["init", str(project.parent)]) == 2
    assert project.read_text() == "mine"
    assert "already has model.toml" in capsys.readouterr().err


def test_bad_input_is_one_paragraph(project, capsys):
    (project.parent / "survey.csv").unlink()
    assert main(["check", str(project)]) == 2
    assert re.fullmatch(r"stssm: error: .*survey.csv does not exist.*\n", capsys.readouterr().err)


def test_a_warning_is_one_line(project, capsys):
    survey = project.parent / "survey.csv"
    survey.write_text(re.sub(r".*,0\n", "", survey.read_text()))
    assert main(["check", str(project)]) == 0
    assert re.fullmatch(r"stssm: warning: Zeros seem to be absent.*\n", capsys.readouterr().err)


def test_an_interrupt_is_tidy(monkeypatch, capsys):
    def interrupted(args):
        raise KeyboardInterrupt

    monkeypatch.setattr(_check, "run", interrupted)
    assert main(["check", "model.toml"]) == 130
    assert capsys.readouterr().err.strip() == "stssm: interrupted."


def test_version(capsys):
    assert main(["--version"]) == 0
    assert re.fullmatch(r"stssm \d+\.\d+\S*\n", capsys.readouterr().out)
