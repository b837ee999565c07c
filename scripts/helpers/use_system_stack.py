"""Tie the running virtual environment to Debian's or Ubuntu's NumPy, SciPy, h5py and PETSc.

Run it with the Python of an environment made with --system-site-packages, before pip is used there.
"""

import shutil
import sys
import sysconfig
from importlib import metadata
from pathlib import Path

SYSTEM = Path("/usr/lib/python3/dist-packages")
VENV = Path(sys.prefix)
SITE = Path(sysconfig.get_path("purelib"))


def system_version(name: str) -> str:
    """The version of a distribution package. h5py's builds are named h5py._debian_h5py_mpi, ..."""
    for package in metadata.distributions(path=[str(SYSTEM)]):
        if (package.metadata["Name"] or "").lower().split(".")[0] == name:
            return package.version
    sys.exit(f"{name} is not among the system's packages in {SYSTEM}")


def pin_versions() -> None:
    """PETSc and h5py were compiled for these, and a newer NumPy breaks them."""
    pins = VENV / "constraints.txt"
    names = ("numpy", "scipy", "mpi4py", "h5py")
    pins.write_text("".join(f"{name}=={system_version(name)}\n" for name in names))
    # As a URL, since pip splits this setting at spaces.
    (VENV / "pip.conf").write_text(f"[install]\nconstraint = {pins.as_uri()}\n")


def adopt_h5py() -> None:
    """pip does not know the system's h5py by that name, and would put the serial wheel over it."""
    link, version = SITE / "h5py", system_version("h5py")
    if link.is_symlink():
        link.unlink()
    for leftover in SITE.glob("h5py*"):
        shutil.rmtree(leftover)
    # The link comes before any wheel in the user's or /usr/local's packages.
    link.symlink_to(SYSTEM / "h5py")
    # Without a RECORD, pip refuses to remove or replace it.
    record = SITE / f"h5py-{version}.dist-info"
    record.mkdir()
    (record / "METADATA").write_text(f"Metadata-Version: 2.1\nName: h5py\nVersion: {version}\n")
    (record / "INSTALLER").write_text("apt\n")


def expose_petsc4py() -> None:
    """Let users' own scripts, and pip, find petsc4py and slepc4py without PETSC_DIR."""
    sys.path.insert(0, str(Path(__file__).resolve().parents[2]))
    from pcdg.solver.petsc.debian import real_petsc4py_folder, slepc4py_folder

    folder = real_petsc4py_folder()
    if folder is None:
        sys.exit("python3-petsc4py-real is not installed")
    folders = filter(None, (folder, slepc4py_folder(folder)))
    (SITE / "petsc4py-real.pth").write_text("".join(f"{each}\n" for each in folders))


if __name__ == "__main__":
    if sys.prefix == sys.base_prefix or str(SYSTEM) not in sys.path:
        sys.exit(__doc__)
    pin_versions()
    adopt_h5py()
    expose_petsc4py()
