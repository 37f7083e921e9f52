"""However the dates are spelled and the rows arranged, time runs forwards."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pyarrow import feather

from ..common import gaussian
from .files import written

VALUES = gaussian(30, 3).round(3)
FRAME = pd.DataFrame(VALUES, columns=list("abc"))
DAYS = pd.bdate_range("1999-12-13", periods=30)
MONTHS = pd.date_range("1998-11", periods=30, freq="MS")
QUARTERS = pd.period_range("1996Q3", periods=30, freq="Q")
HOURS = pd.date_range("2023-11-04 20:00", periods=30, freq="30min", tz="America/New_York")
SHUFFLE = np.random.default_rng(0).permutation(30)
BY_TIME = "--halflife", "5"

DAY_FORMATS = ["%Y-%m-%d", "%m/%d/%Y", "%d/%m/%Y", "%d.%m.%Y", "%m/%d/%y", "%d.%m.%y", "%Y/%m/%d"]
DAY_FORMATS += ["%d %B %Y", "%b %d, %Y", "%d-%b-%y", "%A, %B %d, %Y", "%d%b%Y", "%Y%m%d"]
DAY_FORMATS += ["%Y-%m-%dT%H:%M:%SZ", "%m/%d/%Y %I:%M %p", "%a %b %d %H:%M:%S %Y"]
SPELLINGS = {pattern: DAYS.strftime(pattern) for pattern in DAY_FORMATS}
SPELLINGS |= {
    f"months as {pattern}": MONTHS.strftime(pattern)
    for pattern in ["%Y-%m", "%Y%m", "%YM%m", "%b %Y", "%b-%y", "%m/%Y", "%m/%d/%Y", "%d/%m/%Y"]
}
MONTH_NAMES = {
    "German": "Jan Feb Mrz Apr Mai Jun Jul Aug Sep Okt Nov Dez",
    "French": "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.",
    "Spanish": "ene feb mar abr may jun jul ago sep oct nov dic",
}
SPELLINGS |= {
    language: [f"1 {names.split()[day.month - 1]} {day.year}" for day in MONTHS]
    for language, names in MONTH_NAMES.items()
}
SPELLINGS |= {
    "among words": DAYS.strftime("Week of %m/%d/%Y (Central European Time)"),
    "French hours": HOURS.tz_convert(None).strftime("%d/%m/%Y %Hh%M"),
    "milliseconds": pd.date_range("2020", periods=30, freq="ms").strftime("%d.%m.%Y %T,%f"),
    "over a century": [f"12/31/{year % 100:02}" for year in range(1905, 2025, 4)],
    "MATLAB's days": (DAYS - pd.Timestamp(0)).days + 719529,
    "unpadded": [f"{day.month}/{day.day}/{day.year}" for day in DAYS],
    "ordinals": [f"{day:%B} {day.day}th, {day.year}" for day in DAYS],
    "Japanese": [f"{day.year}年{day.month}月{day.day}日" for day in DAYS],
    "quarters": QUARTERS.astype(str),
    "quarter first": QUARTERS.strftime("Q%q %Y"),
    "weeks": pd.date_range("2020-10-05", periods=30, freq="7D").strftime("%G-W%V"),
    "weeks as ranges": pd.period_range("2020-01-06", periods=30, freq="W").astype(str),
    "seasons": [f"{year}/{(year + 1) % 100:02}" for year in range(1990, 2020)],
    "fiscal years": [f"FY{year}" for year in range(1990, 2020)],
    "years": np.arange(1990, 2020),
    "years of two digits": [f"12/31/{year % 100:02}" for year in range(1950, 2010, 2)],
    "decimal years": (1990 + np.arange(30) / 12).round(3),
    "a change of the clocks": HOURS.astype(str),
    "offsets after US dates": HOURS.strftime("%m/%d/%Y %H:%M %z"),
    "noon and midnight": HOURS.tz_convert(None).strftime("%m/%d/%Y %I:%M:%S %p"),
    "times of day": pd.date_range("2020-01-01 09:30", periods=30, freq="9min").strftime("%H:%M"),
    "serial days": (DAYS - pd.Timestamp("1899-12-30")).days,
    "Unix time": (DAYS - pd.Timestamp(0)).total_seconds().astype(int),
}


def dated(times, at=0, name="when"):
    frame = FRAME.copy()
    frame.insert(at, name, times)
    return frame


@pytest.mark.parametrize("at", [0, 3])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_newest_first_is_reversed(samples, spelling, at):
    frame = dated(SPELLINGS[spelling], at)
    for step in 1, -1:
        table, notes = samples(frame[::step].to_csv(index=False), *BY_TIME)
        assert np.array_equal(table.values, VALUES)
        assert ("run backwards" in notes) == (step < 0) and "file's order" not in notes


@settings(
    max_examples=60,
    derandomize=True,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(
    st.dates(pd.Timestamp("1930").date(), pd.Timestamp("2030").date()),
    st.sampled_from(["D", "B", "7D", "MS", "ME", "QE", "YS"]),
    st.sampled_from(DAY_FORMATS),
    st.sampled_from([slice(None), slice(None, None, -1), SHUFFLE]),
)
def test_rows_come_oldest_first_or_are_refused(samples, start, step, pattern, rows):
    frame = dated(pd.date_range(start, periods=30, freq=step).strftime(pattern)).iloc[rows]
    try:
        assert np.array_equal(samples(frame.to_csv(index=False), *BY_TIME)[0].values, VALUES)
    except ValueError as error:
        assert rows is SHUFFLE and "day and month" in str(error)


TYPED = {"time stamps": DAYS, "dates": DAYS.date, "zoned": HOURS, "periods": QUARTERS}


@pytest.mark.parametrize("kind", TYPED)
def test_arrow_types(samples, kind):
    frame = dated(TYPED[kind], 2)
    frame.insert(0, "venue", "NYSE")
    for write in frame[::-1].set_index("when").to_parquet, frame.iloc[SHUFFLE].to_feather:
        assert np.array_equal(samples(written(write), *BY_TIME)[0].values, VALUES)


def test_excel_dates(samples):
    content = written(lambda to: dated(DAYS, 3)[::-1].to_excel(to, index=False))
    assert np.array_equal(samples(content, *BY_TIME)[0].values, VALUES)


@pytest.mark.parametrize("flags", [["--columns", "a,b,c"], ["--exclude", "when"]])
@pytest.mark.parametrize("spelling", ["%m/%d/%Y", "months as %Y%m"])
def test_dates_that_are_not_chosen_still_give_the_order(samples, spelling, flags):
    text = dated(SPELLINGS[spelling], 2)[::-1].to_csv(index=False)
    assert np.array_equal(samples(text, *BY_TIME, *flags)[0].values, VALUES)


def test_dates_across_the_top(samples):
    text = FRAME.set_axis(SPELLINGS["%d %B %Y"])[::-1].T.to_csv()
    assert np.array_equal(samples(text, *BY_TIME, "--transpose")[0].values, VALUES)


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("values", [VALUES, (1000 * VALUES + 4000).round()], ids=["real", "whole"])
def test_years_across_the_top(samples, values, step):
    frame = pd.DataFrame(values, range(1990, 2020), list("abc"))[::step].T.rename_axis("Country")
    text = frame.to_csv(float_format="%g")
    assert np.array_equal(samples(text, *BY_TIME, "--transpose")[0].values, values)
    few_years = frame.iloc[:, :4].to_csv(float_format="%g")
    with pytest.raises(ValueError, match="may be a name or a value: give --header"):
        samples(few_years)
    assert np.array_equal(samples(few_years, "--header")[0].values, frame.iloc[:, :4])


def test_a_time_in_two_columns(samples):
    frame = FRAME.assign(Year=MONTHS.year, Month=MONTHS.strftime("%B"))
    frame = frame.sort_values("Year", ascending=False, kind="stable")
    assert np.array_equal(samples(frame.to_csv(index=False), *BY_TIME)[0].values, VALUES)


def test_parts_of_a_date_that_seldom_change(samples):
    frame = FRAME.assign(Day=DAYS.day, Month=DAYS.month, Year=DAYS.year)[::-1]
    assert np.array_equal(samples(frame.to_csv(index=False), *BY_TIME)[0].values, VALUES)


@pytest.mark.parametrize("separator", [",", ", "])
@pytest.mark.parametrize("pattern", ["%d %B %Y", "%b %d %Y", "%b %Y"])
def test_spaces_in_dates_do_not_split_the_lines(samples, pattern, separator):
    frame = FRAME[["a"]].set_axis([["MSFT"] * 30, MONTHS.strftime(pattern)])[::-1]
    text = frame.rename_axis(["symbol", "date"]).to_csv().replace(",", separator)
    assert np.array_equal(samples(text, *BY_TIME)[0].values, VALUES[:, :1])


def test_settings_above_the_header_are_not_data(samples):
    settings = "Unit:,Percent,Percent,Percent\nMultiplier:,1,1,1\nCurrency:,NA,NA,NA\n"
    table, notes = samples(settings + dated(DAYS).to_csv(index=False))
    assert np.array_equal(table.values, VALUES) and table.names == list("abc")
    assert "skipped line 2" in notes


def test_series_with_their_own_dates_get_a_note(samples):
    for second_dates, is_noted in (DAYS, False), (DAYS.shift(1), True):
        frame = pd.concat([dated(DAYS, name="Date"), dated(second_dates, name="Date")], axis=1)
        assert ("mixes dates" in samples(frame.to_csv(index=False))[1]) == is_noted


def test_years_that_pandas_stores_as_a_range(samples):
    frame = FRAME.set_axis(pd.RangeIndex(1990, 2020, name="year"))[::-1]
    assert np.array_equal(samples(written(frame.to_parquet), *BY_TIME)[0].values, VALUES)


def test_dates_as_string_views(samples):
    if not hasattr(pa, "string_view"):
        pytest.skip("pyarrow 15 has no such type")
    labels = pa.array(list(SPELLINGS["%m/%d/%Y"][::-1]), pa.string_view())
    table = pa.table(FRAME[::-1].reset_index(drop=True)).append_column("when", labels)
    content = written(lambda to: feather.write_feather(table, to))
    assert np.array_equal(samples(content, *BY_TIME)[0].values, VALUES)


def test_of_two_columns_of_dates_the_one_in_order_counts(samples):
    frame = dated(DAYS, 3)
    frame.insert(0, "maturity", MONTHS[SHUFFLE])
    assert np.array_equal(samples(frame[::-1].to_csv(index=False), *BY_TIME)[0].values, VALUES)


@pytest.mark.parametrize("times", [MONTHS.strftime("%Y.%m"), SPELLINGS["serial days"]])
def test_numbers_under_the_name_date(samples, times):
    text = dated(times, 3, name="Date").iloc[SHUFFLE].to_csv(index=False)
    assert np.array_equal(samples(text, *BY_TIME)[0].values, VALUES)


@pytest.mark.parametrize("at", [0, 3])
@pytest.mark.parametrize("pattern", ["{0.month:02}.{0.year}", "{0.year}.{0.month}"])
def test_months_that_look_like_decimals(samples, pattern, at):
    text = dated(list(map(pattern.format, MONTHS)), at, name="Datum")[::-1].to_csv(index=False)
    assert np.array_equal(samples(text, *BY_TIME)[0].values, VALUES)


def test_a_whole_century_of_short_years_is_not_sorted_anew(samples):
    values = gaussian(100, 2).round(3)
    text = pd.DataFrame(values, [f"12/31/{year % 100:02}" for year in range(1926, 2026)]).to_csv()
    assert np.array_equal(samples(text, *BY_TIME)[0].values, values)


def test_names_that_only_resemble_dates_lose_no_row(samples):
    names = ["control", *(f"S{1 + k % 2}-{40 + k}" for k in SHUFFLE[1:])]
    assert np.array_equal(samples(dated(names).to_csv(index=False), *BY_TIME)[0].values, VALUES)


def test_a_countdown_is_not_a_time(samples):
    text = dated(np.arange(30, 0, -1), name="time_to_expiry").to_csv(index=False)
    assert np.array_equal(samples(text, *BY_TIME)[0].values, VALUES)


def test_dates_that_a_spreadsheet_turned_round_are_not_sorted(samples):
    labels = [f"{day:%Y-%d-%m}" if day.day <= 12 else f"{day:%d/%m/%Y}" for day in DAYS]
    table, notes = samples(dated(labels).to_csv(index=False), *BY_TIME)
    assert np.array_equal(table.values, VALUES) and "the file's order is taken" in notes


def test_rows_in_no_order(samples):
    table, notes = samples(dated(DAYS).iloc[SHUFFLE].to_csv(index=False), *BY_TIME)
    assert np.array_equal(table.values, VALUES) and "sorted" in notes
    panel = dated(np.tile(DAYS[:15], 2)).to_csv(index=False)
    with pytest.raises(ValueError, match=r"some repeat.*--as-is"):
        samples(panel, *BY_TIME)
    assert np.array_equal(samples(panel, *BY_TIME, "--as-is")[0].values, VALUES)


def test_labels_that_are_not_dates_get_a_note(samples):
    table, notes = samples(
        dated([f"day {30 - i}" for i in range(30)]).to_csv(index=False), *BY_TIME
    )
    assert np.array_equal(table.values, VALUES) and "the file's order is taken" in notes


@pytest.mark.parametrize("label", ["Transform:", "tcode", "2001 average", ""])
@pytest.mark.parametrize("spelling", ["%m/%d/%Y", "%Y-%m-%d", "%d %B %Y"])
def test_a_row_without_a_date_is_not_data(samples, spelling, label):
    header, *rows = dated(SPELLINGS[spelling]).to_csv(index=False).splitlines()
    text = "\n".join([header, f"{label},1,2,1", *rows])
    table, notes = samples(text)
    assert np.array_equal(table.values, VALUES) and "skipped line 2" in notes
    assert len(samples(text, "--as-is")[0].values) == 31


@pytest.mark.parametrize("spelling", ["%Y%m%d", "months as %Y%m", "months as %b-%y"])
def test_a_word_among_short_dates(samples, spelling):
    text = dated(SPELLINGS[spelling]).to_csv(index=False).replace("c\n", "c\nTransform:,1,2,1\n")
    assert np.array_equal(samples(text)[0].values, VALUES)


@pytest.mark.parametrize("label", ["", "32 May 2000", "03 Ekim 2000", "03 January 2000 (revised)"])
def test_a_sample_with_a_faulty_date_is_kept(samples, label):
    labels = list(SPELLINGS["%d %B %Y"])
    labels[15] = label
    text = dated(labels)[::-1].to_csv(index=False)
    assert np.array_equal(samples(text, *BY_TIME)[0].values, VALUES)


def test_a_row_that_is_kept_without_a_date_gets_a_note(samples):
    labels = list(SPELLINGS["months as %Y-%m"])
    labels[15] = "1999-2020"
    table, notes = samples(dated(labels).to_csv(index=False))
    assert len(table.values) == 30 and "kept line 17: '1999-2020' is not a date" in notes


def test_a_word_among_digits_in_a_last_column_of_dates(samples):
    text = dated(SPELLINGS["%Y%m%d"], 3, name="Date").to_csv(index=False)
    assert np.array_equal(samples(text.replace("Date\n", "Date\n1,2,1,code\n"))[0].values, VALUES)
