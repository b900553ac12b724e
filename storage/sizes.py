"""The sizes that a run has been asked for, as empty files named like `draws-2000`.

A run's own metadata can be overwritten by a writer that has not yet seen a larger request. These
files are only ever added, so writers that hold no lock still come to agree on the largest.
"""

from macrovol.storage.files import Folder


class Sizes:
    def __init__(self, folder: Folder) -> None:
        self.folder = folder

    def at_least(self, **size: int) -> dict[str, int]:
        """This size, or any larger that has been asked for."""
        for name in self.folder.names():
            key, _, count = name.rpartition("-")
            if key in size and count.isdecimal():
                size[key] = max(size[key], int(count))
        return size

    def ask(self, **size: int) -> dict[str, int]:
        """Record a request, and give the size that serves it and all others."""
        for key, count in size.items():
            self.folder.write(f"{key}-{count}", b"")
        return self.at_least(**size)

    def exceed(self, **size: int) -> bool:
        return self.at_least(**size) != size
