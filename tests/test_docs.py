"""The manual's examples and the scenario scripts run, and the generated files are current."""

import re
import runpy
import shlex
import sys
import types
from pathlib import Path

import pandapower as pp
import pytest
from pandapower.toolbox import nets_equal

import mg_cosim
from mg_cosim.cli import main
from mg_cosim.generate import settings_page
from mg_cosim.microgrid.builtin import BUILT_IN

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
SCRIPTS = sorted(path for path in ROOT.glob("scenarios/*.py") if path.name != "tools.py")


def examples(page):
    for language, text in re.findall(r"^```(python|bash)\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M):
        if language == "python":
            yield text
        else:
            lines = text.replace("\\\n", " ").splitlines()
            yield from (shlex.split(line, comments=True)[1:] for line in lines if line.startswith("mg-cosim "))


@pytest.mark.parametrize("page", [page for page in PAGES if any(examples(page))], ids=lambda page: page.name)
def test_the_examples_of_a_page_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    module = types.ModuleType("__main__")
    monkeypatch.setitem(sys.modules, "__main__", module)
    for example in examples(page):
        if isinstance(example, str):
            exec(compile(example, page.name, "exec"), vars(module))
        else:
            assert main(example) == 0, example


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.name)
def test_a_scenario_script_gives_an_answer(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(script.parent)
    monkeypatch.setattr(sys, "argv", [str(script), "--quick"])
    runpy.run_path(str(script), run_name="__main__")
    assert re.search(r"\d", capsys.readouterr().out)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_public_name_exists_and_is_documented():
    text = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert [name for name in mg_cosim.__all__ if not getattr(mg_cosim, name) or f"`{name}" not in text] == []


def test_the_settings_page_is_current():
    assert (ROOT / "docs/settings.md").read_text(encoding="utf-8") == settings_page(), "run `make generated`"


@pytest.mark.parametrize("name", BUILT_IN)
def test_the_network_files_are_current(name):
    stored, built = pp.from_json(ROOT / f"networks/{name}.json"), pp.from_json_string(pp.to_json(BUILT_IN[name]()))
    tables = ["bus", "line", "trafo", "load", "sgen", "storage", "ext_grid", "poly_cost"]
    assert nets_equal(stored, built, name_selection=tables), "run `make generated`"
    assert stored["mg_cosim"] == built["mg_cosim"]
