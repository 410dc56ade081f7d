"""Try the last commit as a user gets it: outside the checkout, with no extras.

It is installed from a built wheel and from a git URL. Each time the README's first example must
run, and whatever needs an extra must say what to install.
"""

import re
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]

IS_INSTALLED = """
import importlib.metadata, pathlib, sys, grsframework
assert "sklearn" not in sys.modules, "importing grsframework should not wait for scikit-learn"
import grsframework.estimators
assert grsframework.__version__ == importlib.metadata.version("grsframework")
home = pathlib.Path(grsframework.__file__).resolve().parent
assert home.is_relative_to(pathlib.Path(sys.prefix).resolve()), home
assert (home / "py.typed").exists()
"""

NEEDS_EXTRA = {
    "hypothesis": "import grsframework.strategies",
    "matplotlib": "import grsframework as g, grsframework.plots as p; p.filters([g.Tikhonov()], 1)",
}


def run(*command: str | Path, cwd: Path) -> None:
    subprocess.run(command, cwd=cwd, check=True)


def try_out(requirement: str, example: str, home: Path) -> None:
    print(f"Installing {requirement}", flush=True)
    venv.create(home)
    python = home / "bin" / "python"
    run(sys.executable, "-m", "pip", "--python", python, "install", "-q", requirement, cwd=home)
    run(python, "-I", "-c", IS_INSTALLED, cwd=home)
    run(python, "-I", "-W", "error", "-c", example, cwd=home)
    for package, code in NEEDS_EXTRA.items():
        done = subprocess.run([python, "-I", "-c", code], cwd=home, capture_output=True, text=True)
        if not re.search(rf"^ImportError: .*pip install {package}$", done.stderr, re.MULTILINE):
            sys.exit(f"`{code}` should say to install {package}, but gave:\n{done.stderr}")


def main() -> None:
    with tempfile.TemporaryDirectory() as directory:
        scratch = Path(directory)
        run("git", "clone", "--quiet", ROOT, "source", cwd=scratch)
        run(sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "./source", cwd=scratch)
        (wheel,) = scratch.glob("*.whl")
        readme = (scratch / "source" / "README.md").read_text("utf-8")
        example = re.findall(r"```python\n(.*?)```", readme, re.DOTALL)[0]
        try_out(str(wheel), example, scratch / "wheel")
        try_out(f"git+{ROOT.as_uri()}", example, scratch / "git")


if __name__ == "__main__":
    main()
