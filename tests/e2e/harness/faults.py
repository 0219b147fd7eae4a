"""Steers the libraries of tests/faults in one daemon."""

import os

from .process import BUILD_DIR


class Faults:
    def __init__(self, directory):
        self.directory = directory

    def env(self, rig=None, can=False):
        # The rig's shim takes its devices' calls first.
        libraries = [rig.client_env["LD_PRELOAD"]] if rig else []
        libraries += [BUILD_DIR / "tests" / "faults" / f"lib{name}.so" for name in ["can"] * can + ["faults"]]
        return {"BMSD_FAULTS": self.directory, "LD_PRELOAD": " ".join(map(str, libraries)),
                "ASAN_OPTIONS": os.environ.get("ASAN_OPTIONS", "") + ":verify_asan_link_order=0"}

    def set(self, name, value):
        (self.directory / "next").symlink_to(str(value))
        (self.directory / "next").rename(self.directory / name)

    def disk_is_waited_for(self):
        return (self.directory / "waiting").is_symlink()
