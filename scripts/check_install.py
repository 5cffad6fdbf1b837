# SPDX-License-Identifier: GPL-3.0-or-later
"""Install the committed tree by each route, then use it from elsewhere with a fresh HOME."""

import argparse
import json
import os
import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import lcgnet
from lcgnet.channels import make_channel
from lcgnet.gaussian import ComplexNormal

ROOT = Path(__file__).resolve().parents[1]


def run(*command: object, home: Path | None = None, status: int = 0) -> str:
    """Run a command that must end with `status`, with nothing of the checkout in its reach."""
    words = list(map(str, command))
    print("$", shlex.join(words), flush=True)
    unset = ("PYTHONPATH", "VIRTUAL_ENV", "GRC_", "XDG_", "DISPLAY") if home else ("PYTHONPATH",)
    env = {name: value for name, value in os.environ.items() if not name.startswith(unset)}
    folders = env["PATH"].split(os.pathsep)
    env["PATH"] = os.pathsep.join(path for path in folders if not path.startswith(sys.prefix))
    done = subprocess.run(
        words,
        cwd=home or os.sep,
        env=env | ({"HOME": str(home)} if home else {}),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=1800,
    )
    expect(done.returncode == status, f"exit status {status}, not {done.returncode}", done.stdout)
    return done.stdout


def expect(condition: object, what: str, output: str = "") -> None:
    if not condition:
        sys.exit(f"{output}\nFAILED: expected {what}")


def make_venv(folder: Path, *, with_gnuradio: bool) -> Path:
    options = ["--system-site-packages"] if with_gnuradio else []
    run(sys.executable, "-m", "venv", *options, folder)
    return folder


def pip_install(venv: Path, *arguments: object) -> str:
    return run(venv / "bin/python", "-m", "pip", "install", "--quiet", "--retries=8", *arguments)


def new_home(work: Path) -> Path:
    """An empty home folder, but for link.npz: 32×64 BPSK at 4 dB."""
    home = Path(tempfile.mkdtemp(prefix="Zoë's home ", dir=work))
    h = make_channel("rayleigh", 32, 64).draw(1000)
    sent = np.random.default_rng(0).choice([-1.0, 1.0], (1000, 32))
    noise = ComplexNormal(0).draw((1000, 64)) * lcgnet.noise_variance(4, 32, 64) ** 0.5
    np.savez(home / "link.npz", y=(h @ sent[..., None])[..., 0] + noise, h=h, sent=sent)
    return home


def detects(command: Path, home: Path, backend: str = "native") -> str:
    output = run(command, "detect", "link.npz", home=home)
    rate = re.search(r"bit error rate +(\S+)", output)
    expect(f"{backend} backend" in output, f"the {backend} backend", output)
    expect(rate and 1e-3 < float(rate[1]) < 4e-3, "a bit error rate near 2.5e-3", output)
    return output


def works_in_gnuradio(prefix: Path, work: Path) -> None:
    """The main job, from the command line and as GRC's Run button does it."""
    command, home = prefix / "bin/lcgnet", new_home(work)
    output = detects(command, home)
    expect("warning" not in output, "no warning", output)
    run(command, "doctor", "--fix", home=home)
    example = prefix / "share/gnuradio/examples/lcgnet/ber_link.grc"
    output = run("grcc", "--run", "--output", home, example, home=home)
    errors = {name: int(n) for name, n in re.findall(r"^([\w-]+),\d+,(\d+),", output, re.MULTILINE)}
    expect(0 < errors.get("lcgnet-v", 0) < 0.7 * errors.get("lmmse", 0), "to beat LMMSE", output)
    expect("falls back" not in output, "the native backend", output)


def keeps_numpy(venv: Path, requirement: str, *options: object) -> None:
    report = venv / "report.json"
    pip_install(venv, "--report", report, *options, requirement)
    added = [item["metadata"]["name"] for item in json.loads(report.read_text())["install"]]
    expect("numpy" not in added, "pip to keep GNU Radio's numpy", f"It chose {', '.join(added)}.")


def try_wheel(source: Path, work: Path) -> None:
    """A wheel built from the source archive: beside GNU Radio, and alone on both numpys."""
    run(sys.executable, "-m", "build", "--outdir", work / "dist", source)
    (wheel,) = (work / "dist").glob("*.whl")
    venv = make_venv(work / "venv", with_gnuradio=True)
    keeps_numpy(venv, str(wheel))
    keeps_numpy(venv, f"{wheel}[train,onnx,cluster]", "--dry-run", "-c", source / "constraints.txt")
    works_in_gnuradio(venv, work)

    alone, home = make_venv(work / "alone", with_gnuradio=False), new_home(work)
    pip_install(alone, "--no-deps", wheel)
    for numpy in ("numpy==1.24.*", "numpy>=2") if sys.version_info < (3, 12) else ("numpy>=2",):
        pip_install(alone, numpy)
        detects(alone / "bin/lcgnet", home)
    train = ("train", "--tx", 2, "--rx", 4, "-o", "model.lcg")
    output = run(alone / "bin/lcgnet", *train, home=home, status=2)
    expect(re.fullmatch(r".*needs torch.*pip install.*\n", output), "one line on torch", output)


def try_git(source: Path, work: Path) -> None:
    venv = make_venv(work / "my venv", with_gnuradio=True)
    keeps_numpy(venv, f"git+{source.as_uri()}")
    works_in_gnuradio(venv, work)
    run(venv / "bin/python", "-m", "pip", "uninstall", "--yes", "gr-lcgnet")
    left = list(venv.rglob("*lcgnet*"))
    expect(not left, f"pip to remove everything, but it left {left}")


def try_cmake(source: Path, work: Path) -> None:
    build, prefix = work / "build", work / "my prefix"
    run("cmake", "-S", source, "-B", build, f"-DCMAKE_INSTALL_PREFIX={prefix}")
    run("cmake", "--build", build, "--parallel", min(4, os.cpu_count() or 1))
    run("cmake", "--install", build)
    works_in_gnuradio(prefix, work)
    run("cmake", "--build", build, "--target", "uninstall")
    left = [path for path in prefix.rglob("*") if path.is_file() or "lcgnet" in path.name]
    expect(not left, f"the uninstall target to remove everything, but it left {left}")


def try_fallback(source: Path, work: Path) -> None:
    """Without Highway the module still installs, and says that it is slower and why."""
    build, prefix, home = work / "build", work / "prefix", new_home(work)
    hidden = ("-DCMAKE_DISABLE_FIND_PACKAGE_hwy=ON", "-DLCGNET_DOWNLOAD=OFF")
    pybind11 = run(sys.executable, "-m", "pybind11", "--cmakedir").strip()
    run("cmake", "-S", source, "-B", build, f"-Dpybind11_DIR={pybind11}", *hidden)
    run("cmake", "--install", build, "--prefix", prefix)
    output = detects(prefix / "bin/lcgnet", home, backend="numpy")
    expect("falls back" in output, "a warning", output)
    output = run(prefix / "bin/lcgnet", "doctor", home=home, status=1)
    expect("apt install libhwy-dev" in output, "doctor to name what was missing", output)


ROUTES = {"wheel": try_wheel, "git": try_git, "cmake": try_cmake, "fallback": try_fallback}


def main() -> None:
    parser = argparse.ArgumentParser("scripts/check-install", description=__doc__)
    parser.add_argument("routes", nargs="*", metavar="ROUTE", help=f"of {', '.join(ROUTES)}")
    routes = parser.parse_args().routes or list(ROUTES)
    if unknown := set(routes) - set(ROUTES):
        parser.error(f"unknown route {unknown.pop()!r}: use {', '.join(ROUTES)}")
    for name in routes:
        print(f"==> {name}", flush=True)
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "source")
            run("git", "clone", "--quiet", ROOT, source)
            ROUTES[name](source, Path(folder))
    print(f"These work: {', '.join(routes)}")


if __name__ == "__main__":
    main()
