"""Install the last commit in each supported way, in new environments, and use it there."""

import argparse
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
import tomllib
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

ROOT = Path(__file__).resolve().parents[1]
NOBODY: dict[str, Any] = {"user": 65534, "group": 65534, "extra_groups": []}
UNPRIVILEGED = NOBODY if os.geteuid() == 0 else {}


class InstallError(Exception):
    """An install could not be made, or is not what it should be."""


@dataclass(frozen=True)
class Case:
    """One environment. Its dependencies are the newest, unless `lowest` is set."""

    source: Literal["wheel", "sdist", "git"]
    python: str
    cholmod: bool = False
    lowest: bool = False
    read_only: bool = False
    suite: bool = False
    stored_by: "Case | None" = None
    """Another environment, whose stored models this one must open."""
    tested_extra: str = ""
    """An extra that has the name of its package, whose tests are run."""


CASES = {
    "lowest": Case("wheel", "3.11", cholmod=True, lowest=True, suite=True),
    "newest": Case("sdist", "3.13", cholmod=True, suite=True),
    "read-only": Case("wheel", "3.11", read_only=True),
    "sdist": Case("sdist", "3.12"),
    "git": Case("git", "3.13"),
    "git-cholmod": Case("git", "3.12", cholmod=True),
    "upgrade": Case("wheel", "3.13", stored_by=Case("wheel", "3.11", lowest=True)),
    "marginaleffects": Case("wheel", "3.12", tested_extra="marginaleffects"),
}


def run(*command: str | Path, **options: Any) -> None:
    """Run a command that must succeed."""
    subprocess.run(command, check=True, **options)


def packages(clone: Path) -> list[str]:
    """The top-level packages that are installed."""
    settings = tomllib.loads((clone / "pyproject.toml").read_text())
    return list(settings["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"])


def build(clone: Path) -> dict[str, str]:
    """Build the sdist, and the wheel from it. Return the URL of each source."""
    run(sys.executable, "-m", "uv", "build", "--quiet", "--out-dir", clone.parent, clone)
    (sdist,), (wheel,) = clone.parent.glob("*.tar.gz"), clone.parent.glob("*.whl")
    check_contents(clone, sdist, wheel)
    git = clone.as_uri().replace("file://", "git+file://localhost")  # old pip demands a host
    return {"wheel": wheel.as_uri(), "sdist": sdist.as_uri(), "git": git}


def check_contents(clone: Path, sdist: Path, wheel: Path) -> None:
    """The sdist holds just the tracked files, and the wheel just the packages and the data."""
    tracked = subprocess.check_output(["git", "ls-files"], cwd=clone, text=True).splitlines()
    shipped = packages(clone)
    moved = [f"mixedcaic/{name}" if name.startswith("data/") else name for name in tracked]
    with tarfile.open(sdist) as tar, zipfile.ZipFile(wheel) as archive:
        in_sdist = {name.partition("/")[2] for name in tar.getnames()} - {"PKG-INFO"}
        in_wheel = {name for name in archive.namelist() if ".dist-info/" not in name}
    for kind, found, wanted in [
        ("sdist", in_sdist, set(tracked)),
        ("wheel", in_wheel, {name for name in moved if name.partition("/")[0] in shipped}),
    ]:
        if found != wanted:
            missing, stray = sorted(wanted - found), sorted(found - wanted)
            raise InstallError(f"the {kind} lacks {missing} and should not have {stray}")


def find_python(case: Case) -> Path:
    """An interpreter on PATH or from pyenv that the case's user can run."""
    pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")
    folders = [*map(Path, os.get_exec_path()), *pyenv.glob(f"versions/{case.python}.*/bin")]
    user = UNPRIVILEGED if case.read_only else {}
    for python in (folder / f"python{case.python}" for folder in folders):
        try:
            run(python, "-c", "import ensurepip", capture_output=True, cwd="/", **user)
        except (OSError, subprocess.CalledProcessError):
            continue
        return python
    raise InstallError(f"found no usable python{case.python} on PATH or in pyenv")


def lowest_versions(python: Path, clone: Path) -> Path:
    """Write constraints that hold each direct dependency at its lower bound."""
    constraints = clone.parent / "lowest.txt"
    extras = ["--extra=cholmod", "--extra=formats", "--extra=test"]
    options = ["--quiet", "--resolution=lowest-direct", f"--python={python}", f"-o{constraints}"]
    run(sys.executable, "-m", "uv", "pip", "compile", *options, *extras, clone / "pyproject.toml")
    return constraints


def without_compiler(folder: Path) -> dict[str, str]:
    """Variables under which git is the only program to be found."""
    tools = folder / "tools"
    tools.mkdir()
    (tools / "git").symlink_to(shutil.which("git") or "git")
    return os.environ | {"PATH": str(tools), "CC": "false", "CXX": "false"}


def run_script(python: Path, script: Path, *arguments: str | Path, home: Path, **user: Any) -> None:
    """Run a script from another folder, with none of the caller's settings or programs."""
    variables = {name: value for name, value in os.environ.items() if name.startswith("OPENBLAS")}
    variables |= {"HOME": str(home), "PATH": str(python.parent)}
    run(python, script, *arguments, cwd=home, env=variables, **user)


def use(python: Path, clone: Path, case: Case, home: Path, **user: Any) -> None:
    """Do the main job."""
    backend = "cholmod" if case.cholmod else "native"
    run_script(python, clone / "scripts/main_job.py", backend, home=home, **user)


def use_read_only(python: Path, clone: Path, case: Case, folder: Path) -> None:
    """Work without a writable home, and then keep the kernels in one."""
    home = folder / "home"
    home.mkdir()
    run("chmod", "-R", "a+rX,a-w", folder)
    use(python, clone, case, home, **UNPRIVILEGED)
    home.chmod(0o777)
    use(python, clone, case, home, **UNPRIVILEGED)
    if not any(home.glob(".cache/mixedcaic/**/*.nbc")):
        raise InstallError("the kernels were not kept in the user's cache")


def run_suite(python: Path, clone: Path, copy: Path, *tests: str) -> None:
    """Run the tests in a copy without the packages, so that they import the installed ones."""
    shutil.copytree(clone, copy)
    for package in packages(clone):
        shutil.rmtree(copy / package)
    run(python, "-m", "pytest", "--quiet", "--tb=short", *tests, cwd=copy)


def install(case: Case, url: str, clone: Path, folder: Path, extra: str = "") -> Path:
    """Install in the environment in a folder, which is made if need be. Return its interpreter."""
    python = folder / "venv/bin/python"
    if not python.exists():
        run(find_python(case), "-m", "venv", folder / "venv")
    pip: list[str | Path] = [python, "-m", "pip", "install", "--quiet", "--no-compile"]
    if case.lowest:
        pip += ["--constraint", lowest_versions(python, clone)]
    if extra:
        run(*pip, f"mixedcaic[{extra}] @ {url}", cwd=folder)
    else:
        run(*pip, f"mixedcaic @ {url}", cwd=folder, env=without_compiler(folder))
    return python


def carry_models(older: Path, newer: Path, clone: Path, folder: Path) -> None:
    """Store models with one interpreter, and open them with another."""
    script, file = clone / "scripts/stored_models.py", folder / "models.pickle"
    run_script(older, script, "store", file, home=folder)
    run_script(newer, script, "open", file, home=folder)


def check_extra(case: Case, url: str, clone: Path, folder: Path) -> None:
    """Run the tests of one extra, with nothing else installed but pytest."""
    name = case.tested_extra
    python = install(case, url, clone, folder, name)
    run(python, "-c", f"import {name}", cwd=folder)  # without it, the tests would be skipped
    run(python, "-m", "pip", "install", "--quiet", "pytest", cwd=folder)
    run_suite(python, clone, folder / "suite", f"tests/mixedcaic/ecosystem/test_{name}.py")


def check(case: Case, url: str, clone: Path, folder: Path) -> None:
    """Make the case's environment in a folder, and use it."""
    if case.tested_extra:
        check_extra(case, url, clone, folder)
        return
    python = install(case, url, clone, folder, "cholmod" if case.cholmod else "")
    if case.stored_by:
        older = install(case.stored_by, url, clone, folder / "older", "formats")
        carry_models(older, python, clone, folder)
    elif case.read_only:
        use_read_only(python, clone, case, folder)
    else:
        use(python, clone, case, home=folder)

    if case.suite:
        install(case, url, clone, folder, "test")
        run_suite(python, clone, folder / "suite")


def main() -> int:
    """Check the cases named on the command line, and return how many failed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)}; by default all")
    names = parser.parse_args().cases or list(CASES)
    if unknown := [name for name in names if name not in CASES]:
        parser.error(f"no such case: {', '.join(unknown)}. Choose from {', '.join(CASES)}")

    os.umask(0o022)  # the unprivileged user must read what is made here
    failed = []
    with tempfile.TemporaryDirectory(prefix="mixedcaic-installs-") as temporary:
        work = Path(temporary).resolve()
        work.chmod(0o755)
        clone = work / "clone"
        run("git", "clone", "--quiet", ROOT, clone)
        urls = build(clone)
        for name in names:
            case, started = CASES[name], time.monotonic()
            print(f"{name}: {case}", flush=True)
            try:
                check(case, urls[case.source], clone, work / name)
            except (InstallError, subprocess.CalledProcessError) as error:
                failed.append(name)
                print(f"{name}: FAILED: {error}\n", flush=True)
            else:
                print(f"{name}: passed in {time.monotonic() - started:.0f} s\n", flush=True)
    print(f"installs: {len(names) - len(failed)} passed, {len(failed)} failed", *failed)
    return len(failed)


if __name__ == "__main__":
    sys.exit(main())
