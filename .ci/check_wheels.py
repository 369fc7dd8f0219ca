"""Check that every required dependency, direct or not, has a wheel on each supported platform."""

import subprocess
import sys
import tempfile
import tomllib
import zipfile
from email import message_from_bytes
from pathlib import Path

from packaging.requirements import Requirement

PYTHONS = ("3.11", "3.13")
_GLIBCS = ("manylinux_2_28", "manylinux_2_27", "manylinux_2_26", "manylinux_2_24", "manylinux2014")
# sys_platform, platform_system, os_name, platform_machine -> pip's platform tags
PLATFORMS = {
    ("win32", "Windows", "nt", "AMD64"): ["win_amd64"],
    ("darwin", "Darwin", "posix", "arm64"): ["macosx_14_0_arm64"],
    ("linux", "Linux", "posix", "x86_64"): [f"{glibc}_x86_64" for glibc in _GLIBCS],
    ("linux", "Linux", "posix", "aarch64"): [f"{glibc}_aarch64" for glibc in _GLIBCS],
}


def applicable(lines: list[str], environment: dict[str, str]) -> set[str]:
    """The requirements that hold on the target, without markers: pip would judge those by this machine."""
    requirements = [Requirement(line) for line in lines]
    return {
        str(each).partition(";")[0]
        for each in requirements
        if each.marker is None or each.marker.evaluate(environment)
    }


def requirements_of(wheel: Path) -> list[str]:
    with zipfile.ZipFile(wheel) as archive:
        name = next(name for name in archive.namelist() if name.endswith(".dist-info/METADATA"))
        return message_from_bytes(archive.read(name)).get_all("Requires-Dist", [])


def has_wheels(direct: list[str], python: str, platform: tuple[str, ...]) -> bool:
    names = ("sys_platform", "platform_system", "os_name", "platform_machine")
    environment = dict(zip(names, platform, strict=True))
    environment |= {"python_version": python, "python_full_version": f"{python}.0", "extra": ""}
    checked: set[str] = set()
    wanted = applicable(direct, environment)
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "pip", "download", "-qq", "--only-binary", ":all:", "-d", folder]
        command += ["--python-version", python, *(f"--platform={tag}" for tag in PLATFORMS[platform])]
        while wanted != checked:
            if subprocess.run([*command, *sorted(wanted)], check=False).returncode:
                return False
            indirect = [line for wheel in Path(folder).glob("*.whl") for line in requirements_of(wheel)]
            checked, wanted = wanted, wanted | applicable(indirect, environment)
    return True


def main() -> int:
    project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text(encoding="utf-8"))
    failures = 0
    for python in PYTHONS:
        for platform in PLATFORMS:
            found = has_wheels(project["project"]["dependencies"], python, platform)
            print(
                f"{platform[1]} {platform[3]}, Python {python}: {'wheels' if found else 'MISSING'}",
                flush=True,
            )
            failures += not found
    return failures


if __name__ == "__main__":
    sys.exit(main())
