//! Days that Spark and Hive counted in the Julian calendar.

use chrono::{Days, NaiveDate};
use datafusion::arrow::datatypes::Date32Type;

/// 15 October 1582, in days since 1970.
const FIRST_GREGORIAN_DAY: i64 = -141_427;
const JULIAN_DAY_OF_1970: i64 = 2_440_588;

/// The days to add to `day`, which is counted from 1970, to keep its year, month and day in the Gregorian calendar.
pub fn julian_shift(day: i64) -> i64 {
    if day >= FIRST_GREGORIAN_DAY {
        return 0;
    }
    // Julian years repeat every 1461 days. Here they start on 1 March, from the year -4800.
    let since_start = day + JULIAN_DAY_OF_1970 + 32_082;
    let years = (4 * since_start + 3).div_euclid(1461);
    let since_march = since_start - (1461 * years).div_euclid(4);
    let march = i32::try_from(years - 4800).ok().and_then(|year| NaiveDate::from_ymd_opt(year, 3, 1));
    let moved = march.and_then(|march| march.checked_add_days(Days::new(since_march.cast_unsigned())));
    moved.map_or(0, |date| i64::from(Date32Type::from_naive_date(date)) - day)
}
