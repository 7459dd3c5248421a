"""The `cfg` that a module is handed. It imports mpi-sppy, so call import_serial_mpisppy() first."""

from __future__ import annotations

from functools import cache
from typing import Any

from mpisppy.utils.config import Config
from pyomo.common.config import ConfigDict


class WatchedConfig(Config):
    """Notes which options the module heeds. A copy of it watches nothing."""

    _heeded: dict[str, bool] | None = None  # whether each option was read before anything was written to it

    def watch(self) -> None:
        object.__setattr__(self, "_heeded", {})

    def heeded(self, name: str) -> bool | None:
        """False if the module replaced the option's value unread, and None if it never touched it."""
        return (self._heeded or {}).get(name)

    def peek(self, name: str) -> Any:
        """An option's value, without counting as a read."""
        return ConfigDict.__getitem__(self, name) if name in self else None

    def add_and_assign(
        self, name: str, description: str, domain: Any, default: Any, value: Any, complain: bool = True
    ) -> None:
        # dsc declares a count that the user gives, where mpi-sppy would leave the name free for the module.
        if name == "num_scens" and name in self and complain:
            self[name] = value
        else:
            super().add_and_assign(name, description, domain, default, value, complain)

    def __getitem__(self, name: str) -> Any:
        self._read(name)
        return super().__getitem__(name)

    def __getattr__(self, name: str) -> Any:
        self._read(name)
        return super().__getattr__(name)

    def __setitem__(self, name: str, value: Any) -> None:
        self._written(name)
        super().__setitem__(name, value)

    def __setattr__(self, name: str, value: Any) -> None:
        self._written(name)
        super().__setattr__(name, value)

    def value(self, accessValue: bool = True) -> Any:
        self._read_all()
        return super().value(accessValue)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        self._read_all()  # what becomes of a copy cannot be seen
        return super().__call__(*arguments, **keywords)

    def __getstate__(self) -> Any:
        self._read_all()
        return super().__getstate__()

    def _read(self, name: str) -> None:
        if self._heeded is None or name.startswith("_"):
            return
        self._heeded.setdefault(name, True)
        self._borrow(name)

    def _read_all(self) -> None:
        for name in list(self):
            self._read(name)

    def _written(self, name: str) -> None:
        if self._heeded is not None and not name.startswith("_"):
            self._heeded.setdefault(name, False)
            self._borrow(name)

    def _borrow(self, name: str) -> None:
        """A module may use any option of mpi-sppy's driver. Few do, and declaring them all takes time."""
        if name not in self and name != "num_scens" and name in _driver_config():
            entry = ConfigDict.get(_driver_config(), name)
            self.add_to_config(name, name, entry._domain, entry.value(), argparse=False)


@cache
def _driver_config() -> Config:
    from mpisppy.generic.admm import admm_args
    from mpisppy.generic.parsing import add_decomp_args

    cfg = Config()
    for name in ("module_name", "solution_base_name", "write_scenario_lp_mps_files_dir"):
        cfg.add_to_config(name, name, str, None)
    cfg.proper_bundle_config()
    cfg.pickle_scenarios_config()
    cfg.pre_pickle_args()
    cfg.EF_base()
    cfg.chance_constraint_args()
    cfg.mmw_args()
    add_decomp_args(cfg)
    admm_args(cfg)
    return cfg
