"""The package as strangers get it: built, installed elsewhere, and used from outside the checkout."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from support import ROOT, ring, saved, script

USE = """
import ecopde, ecopde.config.examples, ecopde_solvers, pde
result = ecopde.run(ecopde.load("predator-prey", end=5))
result.plot("run.png")
print(ecopde.__file__, ecopde_solvers.__file__, ecopde.config.examples.FOLDER, sep="\\n")
print(len(ecopde.models()), pde.OWNER, sep="\\n")
"""


def pip(*arguments):
    offline = ["--quiet", "--no-deps", "--no-build-isolation", "--no-index"]
    subprocess.run([sys.executable, "-m", "pip", *arguments, *offline], check=True, capture_output=True)


def assert_works_from(site):
    (site / "pde").mkdir()  # stands in for py-pde, which owns that name
    (site / "pde" / "__init__.py").write_text("OWNER = 'py-pde'")
    *files, models, owner = script(USE, env=os.environ | {"PYTHONPATH": str(site)}).stdout.splitlines()
    assert all(Path(file).is_relative_to(site) for file in files) and (models, owner) == ("14", "py-pde")


def test_the_wheel_with_the_readme_and_the_tutorial(tmp_path):
    pip("wheel", ROOT)
    (wheel,) = tmp_path.glob("*.whl")
    names = zipfile.ZipFile(wheel).namelist()
    assert {name.split("/")[0] for name in names if "dist-info" not in name} == {"ecopde", "ecopde_solvers"}
    assert {"ecopde/py.typed", "ecopde_solvers/py.typed"} <= set(names)
    pip("install", wheel, "--target", "site")
    assert_works_from(tmp_path / "site")

    Path("empty").mkdir()
    pages = [ROOT / "README.md", ROOT / "docs" / "tutorial.md"]
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    subprocess.run([sys.executable, ROOT / "tests" / "manual.py", *pages], cwd="empty", env=environment, check=True)


@pytest.mark.skipif(not (shutil.which("git") and (ROOT / ".git").exists()), reason="needs a git checkout")
def test_installing_from_git(tmp_path):
    pip("install", f"git+{ROOT.as_uri()}", "--target", "site")
    assert_works_from(tmp_path / "site")


def test_a_notebook_sweeps_on_several_cores_and_shows_the_figure():
    import nbclient
    import nbformat.v4 as notebooks

    cell = notebooks.new_code_cell(f"import ecopde\necopde.sweep({saved(ring())!r}, {{'L': [20, 30]}}, jobs=2).plot()")
    client = nbclient.NotebookClient(notebooks.new_notebook(cells=[cell]), timeout=300, startup_timeout=300)
    assert "image/png" in client.execute().cells[0].outputs[-1]["data"]
