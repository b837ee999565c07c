"""The docs' commands and code run, and their links lead somewhere.

A page's blocks run in order, in a folder with the examples: `sh` line by line, `python` as one
script, and `toml` is saved as case.toml. Commands that install or submit are marked `text`.
The README and the tutorial must need no kernel that set-up has not compiled. On the other pages,
plain `pcdg` commands run in this process and draw small pictures, and examples' results are reused.
"""

import functools
import os
import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path

import pytest

import pcdg
from pcdg.solver.petsc.loading import load_petsc

pytest_plugins = ["command_line", "example_runs"]

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
IN_SHELL = "import os, sys; os.execvp('bash', ['bash', '-euc', sys.argv[1]])"
EXAMPLE_RUN = r"pcdg run examples/(?:\w+/)?(\w+)\.toml -o (\S+)"
# Nothing in it is for the shell, or for PETSc, which reads its options once in a process.
PLAIN_COMMAND = r"pcdg (?!doctor|.*--petsc)[^|&;<>$*#\\]*"
IN_ONE_PROCESS = """
import shlex, sys
from pcdg.cli.main import main
for line in sys.argv[1:]:
    assert main(shlex.split(line)[1:]) == 0, line
"""
MPIRUN_ANYWHERE = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


def blocks(page):
    return re.findall(r"^```(sh|toml|python)\n(.*?)^```", page.read_text(), re.M | re.S)


def run_page(page, folder, run_sh, run_python):
    shutil.copytree(ROOT / "examples", folder / "examples")
    (folder / "scripts").symlink_to(ROOT / "scripts")
    script = ""
    for kind, text in blocks(page):
        if kind == "toml":
            (folder / "case.toml").write_text(text)
            assert pcdg.assemble(folder / "case.toml").dofs
        elif kind == "python":
            script += text
        elif load_petsc() is None and re.search("mpirun|--petsc|scripts/", text):
            pytest.skip("this page needs PETSc")
        else:
            # The tutorial itself says to skip that command without Gmsh.
            run_sh(text if shutil.which("gmsh") else re.sub(r"^gmsh .*", "", text))
    if script:
        (folder / "page.py").write_text(script)
        run_python("page.py")


def starts_alike(line, shown):
    """Numbers may differ by 0.1%. Error bars and what a page leaves out as ... may be anything."""

    def words(text):
        return re.sub(r"± \S+|[(),]", "", text).split()

    def is_alike(word, wanted):
        try:
            return float(word) == pytest.approx(float(wanted), rel=1e-3, abs=0)
        except ValueError:
            return wanted in (word, "...")

    ours, theirs = words(line), words(shown)
    return len(ours) >= len(theirs) and all(map(is_alike, ours, theirs))


def in_shell(launch, folder, text):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = launch(None, "-c", IN_SHELL, text, cwd=folder, env=MPIRUN_ANYWHERE | {"PATH": path})
    assert done.returncode == 0, f"{text}\n{done.stderr}"


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.stem, marks=[pytest.mark.long] * (page.stem == "paper"))
        for page in PAGES
        if blocks(page) and page.stem not in ("README", "tutorial")
    ],
)
def test_a_pages_commands_and_code_run(page, command, launch, request, tmp_path):
    printed = []

    def run_line(line):
        name, *words = shlex.split(line)[1:]
        if example := re.fullmatch(EXAMPLE_RUN, line):
            results = request.getfixturevalue("example_results")
            shutil.copy(results / f"{example[1]}.vtkhdf", example[2])
        else:
            is_job_run = name == "run" and page.parent.name == "jobs"
            more = ["--dpi", "40"] * (name == "plot") + ["--strict"] * is_job_run
            printed.extend(command([name, *more, *words]).splitlines())

    def run_sh(text):
        for line in text.splitlines():
            if re.fullmatch(PLAIN_COMMAND, line):
                run_line(line)
            else:
                in_shell(launch, tmp_path, line)

    run_page(page, tmp_path, run_sh, functools.partial(runpy.run_path, run_name="__main__"))
    if page.parent.name == "jobs":
        for shown in re.search(r"^```text\n(.*?)^```", page.read_text(), re.M | re.S)[
            1
        ].splitlines():
            assert any(starts_alike(line, shown) for line in printed), shown


def test_the_readme_needs_no_compiling_after_setup(after_setup, tmp_path):
    shell = functools.partial(in_shell, after_setup, tmp_path)
    run_page(ROOT / "README.md", tmp_path, shell, lambda name: shell(f"{sys.executable} {name}"))


def test_the_tutorial_leads_to_its_numbers_and_its_picture(after_setup, tmp_path):
    lines = []
    run_page(ROOT / "docs" / "tutorial.md", tmp_path, lambda t: lines.extend(t.splitlines()), None)
    meshing, *commands = lines
    in_shell(after_setup, tmp_path, meshing)
    done = after_setup(None, "-c", IN_ONE_PROCESS, *commands, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert '"holes"' in done.stdout
    for name in ("plate", "coarse"):
        summary = pcdg.load(tmp_path / f"{name}.vtkhdf").summary
        assert [*summary["fluxes"], *summary["probes"]] == pytest.approx([-8660, 8660, 40.73], 1e-3)
    assert (tmp_path / "plate.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text(), flags=re.S)
    pictures = [(source, "") for source in re.findall(r'<img src="([^"]*)"', prose)]
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose) + pictures:
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]


def test_the_index_leads_to_every_page():
    index = (ROOT / "docs" / "README.md").read_text()
    pages = [page.relative_to(ROOT / "docs").as_posix() for page in PAGES[1:]]
    assert [page for page in pages if f"]({page}" not in index] == ["README.md"]
