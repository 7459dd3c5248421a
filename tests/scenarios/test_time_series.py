"""Dates and times as an index, and histories cut into scenarios."""

import datetime

import numpy as np
import pandas as pd
import pytest
from table_studies import indexed, read

from dsc.errors import InputError
from dsc.scenarios.sources import make_scenarios
from dsc.scenarios.spec import ScenarioSpec

DAYS = pd.date_range("2030-01-11", periods=3)
MEMBERS = {
    "Timestamp": list(DAYS),
    "zoned": list(DAYS.tz_localize("Asia/Kolkata")),
    "datetime": list(DAYS.to_pydatetime()),
    "date": list(DAYS.date),
    "Period": list(DAYS.to_period("D")),
    "datetime64[ns]": list(DAYS.to_numpy("M8[ns]")),
    "datetime64[D]": list(DAYS.to_numpy().astype("M8[D]")),
    "text": list(DAYS.strftime("%d %b %Y")),
}


def history(start, end, freq="h", tz=None, seed=0):
    times = pd.date_range(start, end, freq=freq, tz=tz, inclusive="left")
    frame = pd.DataFrame({"time": times, "d": np.arange(len(times))})
    return frame.sample(frac=1, random_state=seed)


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%Y-%m-%dT%H:%M:%S", "%m/%d/%Y %H:%M", "%d.%m.%Y", "%Y%m%d"])
@pytest.mark.parametrize("members", MEMBERS.values(), ids=MEMBERS)
def test_any_kind_of_member_meets_any_spelling(tmp_path, members, form):
    labels, d = DAYS.strftime(form), [indexed("d", t=members)]
    long = pd.DataFrame({"scenario": "a", "when": labels, "d": [1, 2, 3]})[::-1]
    wide = pd.DataFrame([[1, 2, 3]], columns=[f"d[{label}]" for label in labels])
    assert read(tmp_path, long, d).values.tolist() == read(tmp_path, wide, d).values.tolist() == [[1, 2, 3]]


def test_workbooks_serial_numbers_and_dataframes(tmp_path):
    hours = pd.date_range("2030-01-01", periods=3, freq="h")
    frame, d = pd.DataFrame({"scenario": "a", "t": hours, "d": [1, 2, 3]}), [indexed("d", t=list(hours))]
    frame.to_excel(book := tmp_path / "t.xlsx", index=False)
    found = [
        make_scenarios(ScenarioSpec(file=book), d),
        make_scenarios(ScenarioSpec(file="frame"), d, frame=frame.set_index("t")),
        read(tmp_path, frame.assign(t=[47484, 47484.04167, 47484.08333]), d),
    ]
    assert [each.values.tolist() for each in found] == [[[1, 2, 3]]] * 3


def test_zoned_times_meet_as_instants_through_a_change_of_clocks(tmp_path):
    hours = pd.date_range("2030-10-27", periods=5, freq="h", tz="Europe/Berlin")
    frame, d = pd.DataFrame({"scenario": "a", "d": range(5)}), [indexed("d", t=list(hours))]
    assert read(tmp_path, frame.assign(t=hours.tz_convert("Asia/Tokyo")), d).values.tolist() == [[0, 1, 2, 3, 4]]
    with pytest.raises(InputError, match=r"line 4: .* fits two members .* offset from UTC"):
        read(tmp_path, frame.assign(t=hours.tz_localize(None)), d)


def test_a_period_takes_any_date_in_it_and_a_time_of_day_any_day(tmp_path):
    months = [indexed("d", t=list(pd.period_range("2030-01", periods=2, freq="M")))]
    assert read(tmp_path, "scenario,t,d|a,2030-02-28,2|a,Jan 2030,1", months).values.tolist() == [[1, 2]]
    clock = [indexed("d", t=[datetime.time(0), datetime.time(13)])]
    assert read(tmp_path, "scenario,t,d|a,1 PM,2|a,0:00,1", clock).values.tolist() == [[1, 2]]
    found = read(tmp_path, "t,d|2030-01-02,3|2030-01-01,1|2030-01-01 13:00,2|2030-01-02 13:00,4", clock, split="day")
    assert (found.names, found.values.tolist()) == (("2030-01-01", "2030-01-02"), [[1, 2], [3, 4]])


def test_day_and_month_are_settled_by_the_index_or_by_the_study(tmp_path):
    text = "scenario,t,d|a,01/02/2030,1|a,02/01/2030,2"
    both = [indexed("d", t=[datetime.date(2030, 1, 2), datetime.date(2030, 2, 1)])]
    for table in (text, "d[01/02/2030],d[02/01/2030]|1,2"):
        with pytest.raises(InputError, match=r"could be 1 February or 2 January. Set day_first"):
            read(tmp_path, table, both)
        found = [read(tmp_path, table, both, day_first=first).values.tolist() for first in (True, False)]
        assert found == [[[2, 1]], [[1, 2]]]
    january = [indexed("d", t=[datetime.date(2030, 1, 3), datetime.date(2030, 1, 2)])]
    assert read(tmp_path, text.replace("02/01", "01/03"), january).values.tolist() == [[2, 1]]


@pytest.mark.parametrize("dated", [False, True], ids=["counted", "dated"])
@pytest.mark.parametrize(
    ("freq", "tz"),
    [("h", "America/New_York"), ("h", "Australia/Sydney"), ("6h", None), ("D", "Europe/Berlin"), ("ME", None)],
)
def test_years_are_what_pandas_groups(tmp_path, caplog, freq, tz, dated):
    frame = history("2018-11-20", "2022-02-10", freq, tz)
    own = pd.date_range("2030", "2031", freq=freq, tz=tz, inclusive="left")
    if dated and freq == "ME":
        own = own.to_period("M")
    found = read(tmp_path, frame, [indexed("d", t=list(own) if dated else range(len(own), 0, -1))], split="year")

    frame = frame.sort_values("time")
    if freq != "ME":
        frame = frame[frame.time.dt.strftime("%m-%d") != "02-29"]
    years = frame.groupby(frame.time.dt.year).d.agg(list).loc[2019:2021]
    assert found.names == ("2019", "2020", "2021")
    assert found.values[:, :: 1 if dated else -1].tolist() == years.tolist()
    assert "within the year 2018, which is left out" in caplog.text and "within the year 2022" in caplog.text
    assert ("29 February is left out" in caplog.text) == (freq != "ME")


def test_weeks_start_on_monday_and_a_day_may_end_at_24(tmp_path):
    found = read(tmp_path, history("2024-12-20", "2025-01-08", "D"), [indexed("d", day=range(7))], split="week")
    assert (found.names, found.values[:, 0].tolist()) == (("2024-W52", "2025-W01"), [3, 10])
    text = "t,d|2030-01-01 12:00,1|2030-01-01 24:00,2|2030-01-02 12:00,3|2030-01-02 24:00,4"
    assert read(tmp_path, text, [indexed("d", half=[1, 2])], split="day").values.tolist() == [[1, 2], [3, 4]]


def test_histories_join_each_other_and_a_table_of_years(tmp_path):
    zones = history("2018-06-01", "2021", "MS").assign(south=lambda f: -f.d, year=lambda f: f.time.dt.year)
    tables = [zones, history("2018", "2021", "ME").rename(columns={"d": "e"}), "year,p|2020,7|2019,6|2018,5"]
    months = [f"m{month}" for month in range(1, 13)]
    parameters = [indexed("load", zone=["n", "s"], month=months), indexed("e", month=months), indexed("p")]
    found = read(tmp_path, tables, parameters, split="year", columns={"load[n]": "d", "load[s]": "south"})
    assert found.names == ("2019", "2020")
    assert found.values[1].tolist() == [*range(19, 31), *range(-19, -31, -1), *range(24, 36), 7]


def test_a_date_and_an_hour_in_two_columns(tmp_path):
    text = "date,hour,d|2030-01-02,1,3|2030-01-02,2,4|2030-01-01,2,2|2030-01-01,1,1"
    assert read(tmp_path, text, [indexed("d", hour=[1, 2])], split="day").values.tolist() == [[1, 2], [3, 4]]
    assert read(tmp_path, text, [indexed("d", day=[0, 1], hour=[1, 2])], split="year").values.tolist() == [[1, 2, 3, 4]]


def test_an_index_of_years_takes_each_dates_own_year(tmp_path):
    with pytest.raises(InputError, match="'2029-01-01' in column 'year' is not an index"):
        read(tmp_path, "scenario,year,d|a,2029-01-01,1|a,2030-01-01,2", [indexed("d", year=[2030, 2031])])


@pytest.mark.parametrize("dated", [False, True], ids=["counted", "dated"])
@pytest.mark.parametrize("seed", range(15))
def test_a_damaged_history_is_refused(tmp_path, seed, dated):
    """A row is lost, doubled or moved. Where it moves to a time of its own, the number of times stays right."""
    rng, frame = np.random.default_rng(seed), history("2030-01-01", "2030-01-06", "2h").sort_values("time")
    row = frame.iloc[[rng.integers(12, 48)]]
    rest = frame.drop(row.index)
    damaged = [[rest], [frame, row], [rest, row.assign(time=row.time + pd.Timedelta("1h"))]][seed % 3]
    members = [datetime.time(hour) for hour in range(0, 24, 2)] if dated else range(12)
    with pytest.raises(InputError, match=r"a\.csv, line \d+"):
        read(tmp_path, pd.concat(damaged), [indexed("d", t=members)], split="day")


def test_local_times_without_offsets_are_refused_where_the_clocks_change(tmp_path):
    frame = history("2030", "2031", tz="Europe/Berlin")
    with pytest.raises(InputError, match=r"'2030-03-31 03:00:00' .* after '2030-03-31 01:00:00'.* clocks changed"):
        read(tmp_path, frame.assign(time=frame.time.dt.tz_localize(None)), [indexed("d", t=range(8760))], split="year")


def test_tables_in_different_zones_are_not_laid_side_by_side(tmp_path):
    tables = [history("2030-01-01", "2030-01-03", tz=tz) for tz in ("UTC", "Europe/Berlin")]
    parameters = [indexed(name, t=range(24)) for name in "de"]
    with pytest.raises(InputError, match=r"b.csv.*00:00:00\+01:00.* same time as .*a.csv.*00:00:00\+00:00"):
        read(tmp_path, tables, parameters, split="day", columns=[{}, {"e": "d"}])


def test_a_window_that_starts_late_is_pointed_out(tmp_path, caplog):
    starts = {2001: "01-15", 2002: "01-16", 2003: "01-15"}
    frame = pd.concat(history(f"{y}-{s}", f"{y}-{s} 02:00").assign(scenario=y) for y, s in starts.items())
    d = [indexed("d", hour=[0, 1])]
    with pytest.raises(InputError, match=r'set columns\.hour = "time"'):
        read(tmp_path, frame, d)
    read(tmp_path, frame, d, columns={"hour": "time"})
    assert "starts scenario '2002', but '2001' starts at '2001-01-15 00:00:00'" in caplog.text
    with pytest.raises(InputError, match="Start each at the same time of the year"):
        read(tmp_path, frame.drop(columns="scenario"), d, split="year")


def test_a_leap_year_that_lacks_its_last_day_is_pointed_out(tmp_path, caplog):
    frame = history("2019", "2022", "D")
    read(tmp_path, frame[frame.time != "2020-12-31"], [indexed("d", day=range(365))], split="year")
    assert "'2020-02-29' in column 'time' is at the same step as '2019-03-01'" in caplog.text


@pytest.mark.parametrize(
    ("text", "spec", "message"),
    [
        ("scenario,t,d|a,2031-01-11,1", {}, "run from 2030-01-11 .* to 2030-01-13 .* split"),
        ("scenario,t,d|a,2030-01-11,1|a,soon,2", {}, "line 3: 'soon' in column 't' is no date"),
        ("t,d|2030-01-11,1", {}, "no column 'scenario'.* split"),
        ("x,d|north,1", {"split": "year"}, "no dates to split"),
        (
            "from,to,d|2030-01-11,2030-01-12,1",
            {"split": "year"},
            'several columns of dates.* columns.scenario = "from"',
        ),
    ],
)
def test_messages_say_what_to_set(tmp_path, text, spec, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text, [indexed("d", t=list(DAYS))], **spec)


WATER_YEAR = [10, 11, 12, *range(1, 10)]
GAS_DAY = [*range(6, 24), *range(6)]


@pytest.mark.parametrize(
    ("start", "freq", "members", "field", "meant"),
    [
        ("2019-01", "MS", [f"{datetime.date(2030, month, 1):%b}" for month in WATER_YEAR], "month", WATER_YEAR),
        ("2024-01-01", "D", ["Sunday", "mon", "Tues", "Wed", "Thurs", "Fr", "Sat."], "day", [7, *range(1, 7)]),
        ("2019-10", "MS", WATER_YEAR[:6], "month", WATER_YEAR[:6]),
        ("2019-10", "MS", sorted(WATER_YEAR[:6]), "month", sorted(WATER_YEAR[:6])),
        ("2019-01-01 06:00", "h", GAS_DAY, "hour", GAS_DAY),
        ("2019-10", "MS", range(1, 13), "month", WATER_YEAR),
        ("2019-01", "MS", sorted(f"t{n}" for n in range(1, 13)), "month", [1, 10, 11, 12, *range(2, 10)]),
        ("2019-10", "MS", [f"m{n}" for n in WATER_YEAR], "month", WATER_YEAR),
    ],
)
def test_members_that_name_their_time_get_that_time(tmp_path, start, freq, members, field, meant):
    times = pd.date_range(start, periods=len(members), freq=freq)
    frame = pd.DataFrame({"scenario": "a", "t": times, "d": getattr(times, field)})
    assert read(tmp_path, frame, [indexed("d", t=members)]).values.tolist() == [meant]


def test_a_month_is_not_taken_for_another(tmp_path):
    with pytest.raises(InputError, match="line 2: '2030-01-01' in column 't' is not an index"):
        read(tmp_path, "scenario,t,d|a,2030-01-01,1|a,2030-02-01,2", [indexed("d", t=["Jun", "Jul"])])


@pytest.mark.parametrize(
    ("frame", "members", "split"),
    [
        (history("2019", "2021", "MS"), pd.date_range("2030-10", periods=12, freq="MS"), "year"),
        (history("2019", "2021", "MS"), WATER_YEAR, "year"),
        (history("2024-01-01", "2024-01-15", "D"), pd.date_range("2030-01-01", periods=7), "week"),
        (
            history("2019-07-01", "2019-07-03", tz="Europe/Berlin"),
            pd.date_range("2030", periods=24, freq="h", tz="Europe/Berlin"),
            "day",
        ),
    ],
)
def test_a_scenario_that_jumps_back_in_time_is_pointed_out(tmp_path, caplog, frame, members, split):
    read(tmp_path, frame, [indexed("d", t=list(members))], split=split)
    assert caplog.text.count("jumps back in time") == 1


@pytest.mark.parametrize("ahead", [0, 1])
def test_a_column_of_years_that_are_not_the_calendars_is_pointed_out(tmp_path, caplog, ahead):
    frame = history("2019", "2021", "MS").assign(year=lambda f: f.time.dt.year + ahead * (f.time.dt.month > 9))
    read(tmp_path, frame.sort_values("time"), [indexed("d", t=range(12))], split="year")
    said = "line 11: column 'year' says 2020, but `split` puts this row in 2019"
    assert said in caplog.text if ahead else "WARNING" not in caplog.text
