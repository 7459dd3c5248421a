"""Hard public instances and a unit commitment, by `auto` beside `ef`."""

from collections.abc import Iterator
from typing import Any

from benchmarks.harness import DSC, BenchmarkError, Measured, Setting, Table, measure
from benchmarks.weather import write_years

LIMIT, EARLY = 60.0, 10.0  # seconds
OPTIMA = {
    "4node_32768": 446.856,
    "dcap243_200": 2322.49,
    "dcap332_200": 1060.695,
    "dcap233_500": 1737.52,
    "sizes10": 224564.3,
    "smkp_1": 9339.15,
    "semi2": None,
    "sslp_10_50_100": -354.19,
    "sslp_10_50_2000": -347.2625,
    "rand2_10000": 231.706,
    "saphir_50": 129505616.3,
    "pltexpA6_6": -28.134408,
    "fxm4_16": 18438.995,
    "watc_10_256": -1841.2985,
}
_AGREEMENT = 2e-5  # the digits to which the optima are published
_OVERTIME = 10.0  # after its time limit, at which a solve is ended


def instances(setting: Setting) -> Iterator[tuple[str, list[object], float | None]]:
    for name, optimum in list(OPTIMA.items())[: 2 if setting.quick else None]:
        folder = setting.data / "smps-hard" / name
        if name == "saphir_50":  # a maximum, which its core file does not say
            (copy := setting.scratch / name).mkdir(exist_ok=True)
            for path in folder.iterdir():
                text = path.read_bytes()
                (copy / path.name).write_bytes(text.replace(b"\nROWS", b"\nOBJSENSE\n    MAX\nROWS", 1))
            folder = copy
        yield name, [folder, "--gap", 1e-4], optimum


def solved(target: list[object], method: str, limit: float) -> tuple[Measured, dict[str, Any]]:
    ran = measure(
        [*DSC, "solve", *target, "--json", "--method", method, "--time-limit", limit], 1.1 * limit + _OVERTIME
    )
    return ran, ran.answer(statuses=(0, 4))


def told(ran: Measured, answer: dict[str, Any], limit: float) -> str:
    if answer.get("status") == "optimal":
        return ran.time
    if answer.get("objective") is None:
        return f"no design after {limit:.0f} s"
    return f"{'no bound' if answer['gap'] is None else format(answer['gap'], '.2%')} after {limit:.0f} s"


def row(name: str, target: list[object], optimum: float | None, limit: float = LIMIT, lead: float = 1) -> list[object]:
    """Once `auto` has finished, `ef` gets `lead` times as long."""
    auto, answer = solved(target, "auto", limit)
    ends = sorted(answer.get(key) for key in ("objective", "bound") if answer.get(key) is not None)
    if optimum and len(ends) == 2 and max(ends[0] - optimum, optimum - ends[1]) > _AGREEMENT * abs(optimum):
        raise BenchmarkError(f"{name} gave {ends}, and its optimum is {optimum}.")
    early = auto.seconds <= EARLY or solved(target, "auto", EARLY)[1].get("objective") is not None
    given = lead * max(auto.seconds, EARLY) if answer.get("status") == "optimal" else limit
    whole = solved(target, "ef", given)
    return [name, answer.get("method", ""), told(auto, answer, limit), "yes" if early else "no", told(*whole, given)]


def commitment(setting: Setting) -> list[object]:
    count = 3 if setting.quick else 100
    years = write_years(setting.scratch / "years.csv", count)
    target = ["benchmarks/commitment.py", "--scenario-file", years, "--gap", 0.01]
    return row(f"Unit commitment, {count} scenarios, to 1 %", target, None, 600, lead=5)


def run(setting: Setting) -> Table:
    rows = [*(row(*each) for each in instances(setting)), commitment(setting)]
    header = ["Instance", "`auto` picks", "`auto`", f"A design within {EARLY:.0f} s", "`ef`"]
    return Table("Hard instances", header, rows, ["Every design and bound brackets the published optimum."])
