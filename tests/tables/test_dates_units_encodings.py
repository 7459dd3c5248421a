import datetime
import random

import numpy as np
import pandas as pd
import pytest

from dsc.errors import InputError
from dsc.tables import load, read_table
from dsc.tables.dates import is_time, settled

FORMATS = [
    "%Y-%m-%d %H:%M:%S",
    "%Y-%m-%dT%H:%M",
    "%Y-%m-%dT%H:%M:%S.%f",
    "%Y%m%dT%H%M%S",
    "%Y/%m/%d %H:%M",
    "%d/%m/%Y %H:%M",
    "%m/%d/%Y %I:%M %p",
    "%m/%d/%y %I:%M:%S%p",
    "%d.%m.%Y, %H:%M",
    "%d-%b-%y %H:%M",
    "%d%b%Y %H:%M",
    "%a, %d %B %Y %H:%M",
    "%B %d, %Y at %H:%M",
    "%Y年%m月%d日 %H:%M",
]


def instants(labels, day_first=None, **more):
    return settled(labels, lambda at: f"no. {at}", day_first, **more).instant.astype("M8[us]").tolist()


@pytest.mark.parametrize("zone", ["", "%z", " %z"])
@pytest.mark.parametrize("form", FORMATS)
def test_what_strftime_writes_is_read_back(form, zone):
    rng = random.Random(form)
    moments = [datetime.datetime(1970, 1, 1) + datetime.timedelta(minutes=rng.randrange(5 * 10**7)) for _ in range(80)]
    zones = [datetime.timezone(datetime.timedelta(minutes=rng.randrange(-24, 28) * 30 * bool(zone))) for _ in moments]
    local = [moment.replace(tzinfo=datetime.UTC).astimezone(own) for moment, own in zip(moments, zones, strict=True)]
    assert instants([moment.strftime(form + zone) for moment in local]) == moments


@pytest.mark.parametrize(
    ("label", "meant"),
    [
        ("2030-03", "2030-03-01"),
        ("Mar 2030", "2030-03-01"),
        ("03/2030", "2030-03-01"),
        ("2030Q2", "2030-04-01"),
        ("Sept. 2nd, 2030", "2030-09-02"),
        ("01.02.2030", "2030-02-01"),
        ("2030-12-31 24:00", "2031-01-01"),
        ("2030-01-01 12 AM", "2030-01-01"),
        ("2030-01-01 00:59:59.999", "2030-01-01 01:00"),
        ("2030-01-01T05", "2030-01-01 05:00"),
        ("2030-01-01 05:00 UTC+1", "2030-01-01 04:00"),
        ("2030-01-01T05:00Z", "2030-01-01 05:00"),
        ("47484,04167", "2030-01-01 01:00"),
    ],
)
def test_other_spellings(label, meant):
    assert instants([label], serials=True) == [datetime.datetime.fromisoformat(meant)]


@pytest.mark.parametrize("label", ["", "2030", "2030.1", "1,2030", "north", "May", "2030-02-30", "25:00", "13:00 pm"])
def test_what_is_no_time(label):
    assert not is_time(label, serials=True)


def test_the_order_of_day_and_month_is_shown_or_given_and_never_guessed(caplog):
    february, january = datetime.datetime(2030, 2, 1), datetime.datetime(2030, 1, 2)
    with pytest.raises(InputError, match=r"no. 1 could be 1 February or 2 January\. Set day_first"):
        instants(["1/1/2030", "1/2/2030"])
    assert [instants(["1/2/2030"], first)[0] for first in (True, False)] == [february, january]
    assert instants(["1/2/2030", "13/2/2030"])[0] == february and not caplog.text
    assert instants(["1/2/2030", "2/13/2030"], True)[0] == january
    assert "no. 1 has its month first, so day_first does not apply" in caplog.text


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (["13/1/2030", "1/13/2030"], "no. 1 has its month first, but '13/1/2030'"),
        (["2030-01-01 00:00Z", "2030-01-01 01:00"], "no. 1 has no offset"),
        (["01:00", "2030-01-01"], "no. 0 has no date"),
    ],
)
def test_a_column_is_written_in_one_way(labels, message):
    with pytest.raises(InputError, match=message):
        instants(labels)


@pytest.mark.parametrize("units", [",MW,EUR/MWh", "-,[kt],", "name,t/a,%", "Unit,widgets,-", ",1000 t,1/h", ",-,-"])
def test_a_row_of_units_is_left_out_aloud(tmp_path, caplog, units):
    (path := tmp_path / "t.csv").write_text(f"Plants\n\nsite,size,cost\n{units}\na,1,2\nb,3,4\nTotal,4,6\n")
    assert load(path).lookup("site", "size") == {"a": 1, "b": 3}
    assert "line 4: this row holds units" in caplog.text
    assert read_table(path).cost.dtype == np.int64
    assert load(pd.read_csv(path, skiprows=2)).numbers("cost").tolist() == [2, 4, 6]


@pytest.mark.parametrize(
    "text", ["site,x|c,lots|a,1", "site,x|,n/a|a,1", "site,x|c,12 MW|a,1", "x|oops|1", "site,x|2030-01-01,m|a,1"]
)
def test_a_first_row_with_a_bad_number_is_no_row_of_units(tmp_path, text):
    (path := tmp_path / "t.csv").write_text(text.replace("|", "\n"))
    with pytest.raises(InputError, match="line 2: column 'x' holds"):
        load(path).numbers("x")


@pytest.mark.parametrize(("encoding", "site"), [("cp1251", "Москва"), ("shift_jis", "東京"), ("cp1250", "Łódź")])
def test_a_named_encoding(tmp_path, caplog, encoding, site):
    (path := tmp_path / "t.csv").write_text(f"site,x\n{site},1\n", encoding=encoding)
    assert read_table(path, encoding=encoding).site.tolist() == [site] and not caplog.text
    path.write_text(f"site,x\n{site},1\n", encoding="utf-8")
    assert load(path, encoding=encoding).labels("site") == [site]
    assert "is UTF-8, so the encoding" in caplog.text


@pytest.mark.parametrize(("encoding", "message"), [("cp9", "not a known"), ("hex", "not a known"), ("ascii", "line 2")])
def test_a_wrong_encoding(tmp_path, encoding, message):
    (path := tmp_path / "t.csv").write_text("site,x\n" + "Москва" + ",1", encoding="cp1251")
    with pytest.raises(InputError, match=message):
        load(path, encoding=encoding)


@pytest.mark.parametrize(("text", "cell"), [("%d/%m/%Y", "%Y-%d-%m"), ("%m/%d/%Y %H:%M", "%Y-%d-%m %H:%M")])
def test_dates_that_a_spreadsheet_has_half_converted_are_refused(text, cell):
    days = pd.date_range("2021", "2021-12-31")
    with pytest.raises(InputError, match="swapped day and month"):
        instants([day.strftime(text if day.day > 12 else cell) for day in days])
    assert instants([day.strftime(text if day.month > 6 else "%Y-%m-%d") for day in days]) == list(days)


@pytest.mark.parametrize(
    ("start", "freq", "form", "message"),
    [
        ("2021", "D", "%y-%m-%d", "year first"),
        ("2013", "MS", "%y/%m/%d", "year first"),
        ("1960", "MS", "%d-%b-%y", "would be in 2068"),
        ("2021", "D", "%d-%m-%y", None),
        ("2013", "MS", "%d/%m/%y", None),
        ("1969", "ME", "%d/%m/%y", None),
    ],
)
def test_years_of_two_digits_are_read_right_or_refused(start, freq, form, message):
    days = pd.date_range(start, periods=150, freq=freq)
    if message:
        with pytest.raises(InputError, match=f"{message}.* four digits"):
            instants(list(days.strftime(form)), True)
    else:
        assert instants(list(days.strftime(form)), True) == list(days)


def test_a_few_scattered_dates_are_not_taken_to_have_their_year_first():
    assert instants(["05/01/21", "12/01/21", "20/03/21"])[-1] == datetime.datetime(2021, 3, 20)
