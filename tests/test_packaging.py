import os
import re
import subprocess
import sys
import tomllib
import zipfile

import pytest
import yaml
from helpers import ROOT, python

import kvwave_nb as kv

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
NEEDS = PROJECT["dependencies"] + [
    n for extra in PROJECT["optional-dependencies"].values() for n in extra
]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def test_the_conda_environment_is_in_step():
    *conda, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    extra = [f"python{PROJECT['requires-python']}", "pip", "--editable ."]
    assert sorted(conda + pip["pip"]) == sorted(NEEDS + extra)


def test_every_dependency_is_pinned():
    pins = (ROOT / "constraints.txt").read_text()
    assert {need.split(">=")[0] for need in NEEDS} <= set(re.findall(r"^(\S+)==", pins, re.M))
    assert "://" not in pins


def test_the_wheel_works_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    code = (
        "from kvwave_nb import cli\nfrom kvwave_nb.notebook import catalogue\n"
        "assert cli.main(['init', 'mine']) == cli.main(['figures', '00']) == 0\n"
        "print(catalogue.FOLDER)"
    )
    output = python(code, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(tmp_path / "site")})
    assert output.endswith(str(tmp_path / "site/kvwave_nb/notebooks"))
    assert len(list(tmp_path.glob("mine/*.ipynb"))) == 13
    assert (tmp_path / "figures/00_method_mesh.pdf").read_bytes().startswith(b"%PDF")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_the_code_in_the_docs(page, tmp_path):
    """The blocks of a page run as one script. A comment after print(...) is what it must print."""
    code = "\n".join(blocks(page, "python"))
    output = python(code, cwd=tmp_path, env=os.environ | {"MPLBACKEND": "agg"})
    promised = re.findall(r"^print\(.*\)  # (.*)$", code, re.M)
    assert promised
    assert [line for line in promised if line not in output.splitlines()] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_the_links_and_commands_in_the_docs(page, tmp_path, monkeypatch):
    from kvwave_nb import cli
    from kvwave_nb.notebook import runner

    text, makefile = page.read_text(encoding="utf-8"), (ROOT / "Makefile").read_text()
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists(), link
    for target in re.findall(r"(?:^|`)make ([a-z-]+)", text, re.M):
        assert f"\n{target}:" in makefile
    # The notebooks themselves run elsewhere; here each command must be accepted.
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(runner, "_execute", lambda jobs: None)
    (tmp_path / "case.yaml").write_text("".join(blocks(page, "yaml")))
    for line in "".join(blocks(page, "sh")).splitlines():
        if line.startswith("kvwave "):
            assert cli.main(line.split("#")[0].split()[1:]) == 0, line


def test_the_reference_names_everything_public():
    text = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    assert [name for name in [*kv.__all__] if not re.search(rf"`(kv\.)?{name}\b", text)] == []
    from kvwave_nb.notebook.parameters import READERS

    notebooks = (ROOT / "docs/notebooks.md").read_text(encoding="utf-8")
    assert [name for name in READERS if f"`{name}`" not in notebooks] == []
