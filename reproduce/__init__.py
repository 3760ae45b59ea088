"""The experiments of Harman and Rosa (2018), redone: `python -m reproduce`."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

# In 0.1.0 these modules lay directly in this package, and they can still be imported from there.
_EXPERIMENTS = "curves elfving example general interval pipeline provenance results studies"
_MOVED = {
    **{f"reproduce.{name}": f"reproduce.experiments.{name}" for name in _EXPERIMENTS.split()},
    **{f"reproduce.{n}": f"reproduce.output.{n}" for n in ("check", "figures", "files", "report")},
    "reproduce.exact": "reproduce.experiments.rational",
}


class _Moved(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in _MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(_MOVED[module.__name__])


sys.meta_path.insert(0, _Moved())
