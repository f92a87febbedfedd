"""Installs the wheel, the sdist and the git checkout as a user would, and runs each.

Run with `make test-wheel`. With `--wheel-only` it needs neither Rust nor git.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def without_rust():
    folders = os.environ["PATH"].split(os.pathsep)
    kept = [
        each
        for each in folders
        if not any(shutil.which(tool, path=each) for tool in ("cargo", "rustc"))
    ]
    return os.pathsep.join(kept)


def try_install(source, path):
    with tempfile.TemporaryDirectory() as folder:
        venv.create(Path(folder, "env"), with_pip=True)
        programs = Path(folder, "env", "Scripts" if os.name == "nt" else "bin")
        inherited = {
            name: value
            for name, value in os.environ.items()
            if name not in ("VIRTUAL_ENV", "PYTHONPATH", "PYO3_PYTHON")
        }

        def run(program, *arguments):
            command = [programs / program, *arguments]
            return subprocess.check_output(
                command, cwd=folder, env={**inherited, "PATH": path}, text=True
            )

        run("python", "-m", "pip", "install", "--quiet", "--no-compile", source)
        assert "site-packages" in run("python", "-c", "import simprune; print(simprune.__file__)")
        demo = run("simprune", "demo")
        replications = re.search(r"three passes, all policies +\| +([\d,]+)", demo)[1]
        assert 19e6 < int(replications.replace(",", "")) < 21e6, demo
        example = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)[
            1
        ]
        Path(folder, "example.py").write_text(example, "utf-8")
        assert "Selection:" in run("python", "example.py")
        assert Path(folder, "report.html").stat().st_size > 10_000
    print(f"installed and ran: {source}", flush=True)


def main():
    (wheel,) = ROOT.glob("dist/*-abi3-*.whl")
    assert sys.platform != "linux" or "manylinux" in wheel.name
    try_install(str(wheel), without_rust())
    if "--wheel-only" not in sys.argv:
        (sdist,) = ROOT.glob("dist/*.tar.gz")
        try_install(str(sdist), os.environ["PATH"])
        try_install(f"git+{ROOT.as_uri()}", os.environ["PATH"])


if __name__ == "__main__":
    main()
