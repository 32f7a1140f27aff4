"""The gallery: well-known processes, each in a file beside this one."""

import tomllib
from importlib import resources

from qsd.process.process import Process

_FOLDER = resources.files("qsd.process") / "gallery"
NAMES = tuple(sorted(f.name[:-5] for f in _FOLDER.iterdir() if f.name.endswith(".toml")))


def from_gallery(name: str) -> Process:
    return Process.from_dict(tomllib.loads((_FOLDER / f"{name}.toml").read_text(encoding="utf-8")))
