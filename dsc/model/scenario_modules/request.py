"""From a study's options and [scenarios] to the arguments of a module's scenario_creator()."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from math import prod
from typing import TYPE_CHECKING, Any

from pydantic import TypeAdapter

from dsc.errors import InputError, suggest
from dsc.model.options import Options, toml_value
from dsc.scenarios.sets import check_size
from dsc.scenarios.spec import ScenarioSpec

if TYPE_CHECKING:
    from dsc.model.scenario_modules.config import WatchedConfig

NAMES_CHECK_OFF = "turn_off_names_check"
_DRIVERS = (NAMES_CHECK_OFF, "seed")  # options of mpi-sppy's driver, which a module need not declare
_COUNTS = ("num_scens", "scenario_count", "num_scenarios")
_SEEDS = ("seed", "start_seed", "seedoffset", "seed_offset", "random_seed")
_FACTORS, _NAMES = "branching_factors", "scenario_names"


@dataclass(frozen=True)
class Request:
    arguments: dict[str, Any]
    count: int | None
    asked: int | None  # the count, if the user gave it
    names: list[str] | None
    lacks_factors: bool  # the module takes branching factors, and has none
    functions: Any  # the module, or the helper object that stands in for it
    cfg: WatchedConfig
    assigned: dict[str, Any]  # the user's options in `cfg`

    def unheeded(self) -> list[str]:
        """A warning for each of the user's options that the module has ignored so far."""
        warnings = []
        for name, value in self.assigned.items():
            heeded, final = self.cfg.heeded(name), self.cfg.peek(name)
            if heeded is None and name != _FACTORS:  # which give the count, even to a module that never reads them
                warnings.append(
                    f"the module never reads the option {name!r}, so it has no effect. Leave it out, or have "
                    "kw_creator() pass it on."
                )
            elif heeded is False and final != value:
                warnings.append(f"the module sets the option {name!r} to {final!r}, so {value!r} has no effect.")
        return warnings


class ModuleOptions:
    """Those that inparser_adder() declares, and the keyword arguments of scenario_creator() that it leaves out."""

    def __init__(self, module: Any, fresh: bool, warn: Callable[[str], None]) -> None:
        self._module, self._fresh, self._warn = module, fresh, warn
        self._declared = list(self._config())
        creator = getattr(module, "scenario_creator", None)
        self._keywords = Options(creator or (lambda name: None), skip=1)
        self._own = [name for name in dict.fromkeys([*self._declared, *self._keywords.named]) if name != "cfg"]

    @property
    def seed_option(self) -> str | None:
        seedlike = [name for name in self._own if "seed" in name.lower()]
        return next((name for name in _SEEDS if name in seedlike), seedlike[0] if len(seedlike) == 1 else None)

    def request(self, options: Mapping[str, Any], spec: ScenarioSpec) -> Request:
        given = self._given(options, spec)
        names = None if _NAMES in self._own or _NAMES not in given else list(map(str, _items(given.pop(_NAMES))))
        counts = {name: _whole_numbers(name, given[name])[0] for name in _COUNTS if name in given}
        asked = spec.count or next(iter(counts.values()), None) or (len(names) if names else None)
        for name, count in counts.items():
            if count != asked:
                self._warn(f"{asked:,} scenarios are asked for, so the option {name} = {count} has no effect.")
        if asked is None and (own := self._by_own_count(given)):
            return own
        return self._request(given, asked, names)

    def _given(self, options: Mapping[str, Any], spec: ScenarioSpec) -> dict[str, Any]:
        """The options, with those that [scenarios] sets."""
        given = {self._known(name): value for name, value in options.items()}
        if "seed" in spec.model_fields_set and (name := self.seed_option):
            if str(given.get(name, spec.seed)) != str(spec.seed):
                self._warn(f"the seed is {spec.seed}, so the option {name} = {given[name]} has no effect.")
            given[name] = spec.seed
        if spec.branching:
            given.setdefault(_FACTORS, spec.branching)
        if _FACTORS in given:
            given[_FACTORS] = _whole_numbers(_FACTORS, given[_FACTORS])
            if spec.branching not in (None, given[_FACTORS]):
                self._warn(f"the option {_FACTORS} is set, so [scenarios] branching = {spec.branching} has no effect.")
        return given

    def _by_own_count(self, given: Mapping[str, Any]) -> Request | None:
        """As under mpi-sppy's driver, where `cfg` has no num_scens until the module adds one.

        None for a module that turns out to need a count from elsewhere.
        """
        counted = _FACTORS in given or {_FACTORS, *_COUNTS} & {*self._declared}
        if counted or not any(hasattr(self._module, f) for f in ("kw_creator", "get_mpisppy_helper_object")):
            return None
        try:
            request = self._request(given, None, None, counted=False)
        except Exception as error:
            # It may have read a count that is not there. If not, this is the fault to show.
            if "num_scens" in str(error) or any(map(self._keywords.defaults.get, (_FACTORS, *_COUNTS))):
                return None
            raise
        if request.count:
            return request
        with suppress(Exception):
            if request.functions.scenario_names_creator(None):
                return request
        return None

    def _request(
        self, given: Mapping[str, Any], asked: int | None, names: list[str] | None, counted: bool = True
    ) -> Request:
        cfg = self._config()
        cfg.add_branching_factors()
        cfg.popular_args()
        in_cfg = given.keys() & {*self._declared, _FACTORS, *filter(self._is_drivers, _DRIVERS)} - set(_COUNTS)
        for name in in_cfg:
            _assign(cfg, name, given[name])
        assigned = {name: cfg.peek(name) for name in given if name in in_cfg}
        count = self._count(cfg, asked) if counted else None
        if counted:
            cfg.num_scens_optional()
        if count:
            check_size(count, 0)
            given = {**given, **{name: count for name in _COUNTS if name in self._own or name in given}}
            for name in filter(cfg.__contains__, _COUNTS):
                cfg[name] = count
        factors, before = cfg.peek(_FACTORS), cfg.peek("num_scens")

        cfg.watch()
        helper = getattr(self._module, "get_mpisppy_helper_object", None)
        functions = helper(cfg) if helper else self._module
        arguments = self._arguments(functions, cfg, given)

        # The driver reads the count only now, so the module has the last word.
        own = cfg.peek("num_scens") if cfg.peek("num_scens") != before else None
        if final := cfg.peek(_FACTORS):
            own = prod(final) if final != factors else None
        if own and own != count and not (asked and (self._fresh or names)):
            if asked:
                self._warn(f"the module sets its count to {own:,}, so asking for {asked:,} scenarios has no effect.")
            count, asked = int(own), None
            check_size(count, 0)
        lacks_factors = _FACTORS in self._own and not (final or self._keywords.defaults.get(_FACTORS))
        return Request(arguments, count, asked, names, lacks_factors, functions, cfg, assigned)

    def _count(self, cfg: WatchedConfig, asked: int | None) -> int | None:
        defaults = self._keywords.defaults
        factors = cfg.get(_FACTORS) or defaults.get(_FACTORS)
        if factors and asked not in (None, prod(factors)):
            raise InputError(
                f"the branching factors {list(factors)} give {prod(factors):,} scenarios, but {asked:,} are asked for. "
                f'Leave the count out, and choose the tree with --set {_FACTORS}="3 3".'
            )
        usual = (value for name in _COUNTS for value in (cfg.get(name), defaults.get(name)) if value)
        return prod(factors) if factors else asked or next(usual, None)

    def _config(self) -> WatchedConfig:
        from dsc.model.scenario_modules.config import WatchedConfig

        cfg = WatchedConfig()
        if hasattr(self._module, "inparser_adder"):
            self._module.inparser_adder(cfg)
        return cfg

    def _is_drivers(self, name: str) -> bool:
        """Whether the option goes into `cfg` alone. A creator that takes any keyword gets a seed itself."""
        return name in _DRIVERS and name not in self._own and not (name == "seed" and self._open_ended)

    @property
    def _open_ended(self) -> bool:
        return self._keywords.takes_any and not self._declared

    def _known(self, name: str) -> str:
        known = [*self._own, "num_scens", _FACTORS, _NAMES]
        plain = name.lstrip("-").replace("-", "_")
        if plain not in (*known, *_DRIVERS) and not self._open_ended:
            raise InputError(f"there is no option {name!r}. {suggest(plain, dict.fromkeys(known))}")
        return plain

    def _arguments(self, functions: Any, cfg: Any, given: Mapping[str, Any]) -> dict[str, Any]:
        keywords = Options(functions.scenario_creator, skip=1)
        if hasattr(functions, "kw_creator"):
            arguments = dict(functions.kw_creator(cfg) or {})
        else:
            taken = [name for name in self._declared if name in keywords.named or keywords.takes_any]
            arguments = {name: cfg[name] for name in taken if cfg[name] is not None}
            arguments |= {"cfg": cfg} if "cfg" in keywords.named else {}
        for name, value in given.items():
            if name in self._declared or name in (*_COUNTS, _FACTORS):
                wanted = name in keywords.named or (keywords.takes_any and not hasattr(functions, "kw_creator"))
                if wanted and arguments.get(name) is None:
                    arguments[name] = cfg.get(name, value)
            elif not self._is_drivers(name):
                is_list = isinstance(keywords.defaults.get(name), list | tuple)
                arguments[name] = keywords.converted(name, _items(value) if is_list else value)
        keywords.require(arguments)
        return arguments


def _assign(cfg: Any, name: str, value: Any) -> None:
    from pyomo.common.config import ConfigDict, ListOf

    domain = ConfigDict.get(cfg, name)._domain
    try:
        if domain in (bool, int):  # called directly, these would take "false" for true and 2.5 for 2
            cfg[name] = TypeAdapter(domain).validate_python(value)
        elif isinstance(domain, ListOf) or domain in (list, tuple):
            cfg[name] = _items(value)
        else:
            cfg[name] = toml_value(value) if domain is None and isinstance(value, str) else value
    except ValueError:
        wanted = ConfigDict.get(cfg, name).domain_name()
        raise InputError(f"the option {name!r} takes {wanted}, not {value!r}.") from None


def _items(value: Any) -> list[Any]:
    """A list, from one or from text like "3 3 2", "3,3,2" or "[3, 3, 2]"."""
    if not isinstance(value, str):
        return list(value) if hasattr(value, "__iter__") else [value]
    whole = toml_value(value)
    return whole if isinstance(whole, list) else [toml_value(word) for word in re.findall(r"[^\s,\[\]()]+", value)]


def _whole_numbers(name: str, value: Any) -> list[int]:
    items = _items(value)
    if not items or not all(str(item).isdecimal() and int(item) > 0 for item in items):
        raise InputError(f"the option {name!r} takes whole numbers from 1 up, not {value!r}.")
    return list(map(int, items))
