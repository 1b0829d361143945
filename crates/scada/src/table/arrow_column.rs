//! Converts an Arrow array to cells. `arrow-cast` could do this, but takes minutes to compile.

use std::borrow::Cow;

use arrow_array::{
    Array, ArrowPrimitiveType, StringArray,
    cast::AsArray,
    types::{
        ArrowTemporalType, Date32Type, Date64Type, Decimal32Type, Decimal64Type, Decimal128Type,
        Decimal256Type, DurationMicrosecondType, DurationMillisecondType, DurationNanosecondType,
        DurationSecondType, Float16Type, Float32Type, Float64Type, Int8Type, Int16Type, Int32Type,
        Int64Type, Time32MillisecondType, Time32SecondType, Time64MicrosecondType,
        Time64NanosecondType, TimestampMicrosecondType, TimestampMillisecondType,
        TimestampNanosecondType, TimestampSecondType, UInt8Type, UInt16Type, UInt32Type,
        UInt64Type,
    },
};
use arrow_schema::{DataType, TimeUnit};

use super::Cell;
use crate::time::Stamp;

pub(super) enum Column {
    /// A missing value is NaN.
    Numbers(Vec<f64>),
    /// `seconds` count from 1970. They are instants if `has_zone`, and otherwise local times.
    Times {
        seconds: Vec<Option<i64>>,
        has_zone: bool,
    },
    Texts(StringArray),
    /// `positions` has each row's position among the `values`.
    Dictionary {
        positions: Vec<Option<usize>>,
        values: Box<Column>,
    },
    Unreadable,
}

fn numbers<T: ArrowPrimitiveType>(array: &dyn Array, convert: impl Fn(T::Native) -> f64) -> Column {
    Column::Numbers(
        array
            .as_primitive::<T>()
            .iter()
            .map(|value| value.map_or(f64::NAN, &convert))
            .collect(),
    )
}

/// Converts an array of ticks to seconds, rounded to the nearest.
fn seconds<T: ArrowPrimitiveType<Native = i64>>(
    array: &dyn Array,
    per_second: i64,
) -> Vec<Option<i64>> {
    let round = |ticks: i64| ticks.saturating_add(per_second / 2).div_euclid(per_second);
    array
        .as_primitive::<T>()
        .iter()
        .map(|ticks| ticks.map(round))
        .collect()
}

/// Builds a column of texts. `text` is called only for the rows that have a value.
fn texts<'a>(array: &dyn Array, text: &dyn Fn(usize) -> Option<Cow<'a, str>>) -> Column {
    Column::Texts(
        (0..array.len())
            .map(|row| array.is_valid(row).then(|| text(row)).flatten())
            .collect(),
    )
}

fn to_text(value: Option<impl ToString>) -> Option<Cow<'static, str>> {
    value.map(|value| value.to_string().into())
}

fn times_of_day<T: ArrowTemporalType>(array: &dyn Array) -> Column
where
    i64: From<T::Native>,
{
    texts(array, &|row| {
        to_text(array.as_primitive::<T>().value_as_time(row))
    })
}

fn durations<T: ArrowTemporalType<Native = i64>>(array: &dyn Array) -> Column {
    texts(array, &|row| {
        to_text(array.as_primitive::<T>().value_as_duration(row))
    })
}

fn utf8(bytes: &[u8]) -> Option<Cow<'_, str>> {
    str::from_utf8(bytes).ok().map(Cow::Borrowed)
}

impl Column {
    /// Converts an array. A date or a time of day becomes text, which is then read as in a CSV
    /// file.
    pub(super) fn new(array: &dyn Array) -> Self {
        let unscaled = |digits: f64, scale: &i8| digits / 10_f64.powi((*scale).into());
        match array.data_type() {
            DataType::Boolean => Self::Numbers(
                array
                    .as_boolean()
                    .iter()
                    .map(|value| value.map_or(f64::NAN, f64::from))
                    .collect(),
            ),
            DataType::Int8 => numbers::<Int8Type>(array, f64::from),
            DataType::Int16 => numbers::<Int16Type>(array, f64::from),
            DataType::Int32 => numbers::<Int32Type>(array, f64::from),
            DataType::Int64 => numbers::<Int64Type>(array, |value| value as f64),
            DataType::UInt8 => numbers::<UInt8Type>(array, f64::from),
            DataType::UInt16 => numbers::<UInt16Type>(array, f64::from),
            DataType::UInt32 => numbers::<UInt32Type>(array, f64::from),
            DataType::UInt64 => numbers::<UInt64Type>(array, |value| value as f64),
            DataType::Float16 => numbers::<Float16Type>(array, f64::from),
            DataType::Float32 => numbers::<Float32Type>(array, f64::from),
            DataType::Float64 => numbers::<Float64Type>(array, f64::from),
            DataType::Decimal32(_, scale) => {
                numbers::<Decimal32Type>(array, |digits| unscaled(digits.into(), scale))
            }
            DataType::Decimal64(_, scale) => {
                numbers::<Decimal64Type>(array, |digits| unscaled(digits as f64, scale))
            }
            DataType::Decimal128(_, scale) => {
                numbers::<Decimal128Type>(array, |digits| unscaled(digits as f64, scale))
            }
            DataType::Decimal256(_, scale) => numbers::<Decimal256Type>(array, |digits| {
                unscaled(digits.to_string().parse().unwrap_or(f64::NAN), scale)
            }),
            DataType::Timestamp(unit, zone) => {
                let seconds = match unit {
                    TimeUnit::Second => seconds::<TimestampSecondType>(array, 1),
                    TimeUnit::Millisecond => seconds::<TimestampMillisecondType>(array, 1_000),
                    TimeUnit::Microsecond => seconds::<TimestampMicrosecondType>(array, 1_000_000),
                    TimeUnit::Nanosecond => {
                        seconds::<TimestampNanosecondType>(array, 1_000_000_000)
                    }
                };
                Self::Times {
                    seconds,
                    has_zone: zone.is_some(),
                }
            }
            DataType::Date32 => texts(array, &|row| {
                to_text(array.as_primitive::<Date32Type>().value_as_date(row))
            }),
            DataType::Date64 => texts(array, &|row| {
                // A `NaiveDateTime` prints as ISO 8601 in its `Debug` form.
                array
                    .as_primitive::<Date64Type>()
                    .value_as_datetime(row)
                    .map(|time| format!("{time:?}").into())
            }),
            DataType::Time32(TimeUnit::Second) => times_of_day::<Time32SecondType>(array),
            DataType::Time32(TimeUnit::Millisecond) => times_of_day::<Time32MillisecondType>(array),
            DataType::Time64(TimeUnit::Microsecond) => times_of_day::<Time64MicrosecondType>(array),
            DataType::Time64(TimeUnit::Nanosecond) => times_of_day::<Time64NanosecondType>(array),
            DataType::Duration(TimeUnit::Second) => durations::<DurationSecondType>(array),
            DataType::Duration(TimeUnit::Millisecond) => {
                durations::<DurationMillisecondType>(array)
            }
            DataType::Duration(TimeUnit::Microsecond) => {
                durations::<DurationMicrosecondType>(array)
            }
            DataType::Duration(TimeUnit::Nanosecond) => durations::<DurationNanosecondType>(array),
            DataType::Utf8 => Self::Texts(array.as_string().clone()),
            DataType::LargeUtf8 => texts(array, &|row| {
                Some(array.as_string::<i64>().value(row).into())
            }),
            DataType::Utf8View => {
                texts(array, &|row| Some(array.as_string_view().value(row).into()))
            }
            DataType::Binary => texts(array, &|row| utf8(array.as_binary::<i32>().value(row))),
            DataType::LargeBinary => texts(array, &|row| utf8(array.as_binary::<i64>().value(row))),
            DataType::BinaryView => texts(array, &|row| utf8(array.as_binary_view().value(row))),
            DataType::FixedSizeBinary(_) => {
                texts(array, &|row| utf8(array.as_fixed_size_binary().value(row)))
            }
            DataType::Dictionary(..) => Self::from_dictionary(array),
            _ => Self::Unreadable,
        }
    }

    fn from_dictionary(array: &dyn Array) -> Self {
        let dictionary = array.as_any_dictionary();
        // `normalized_keys` panics without values.
        if dictionary.values().is_empty() {
            return Self::Unreadable;
        }
        let keys = dictionary.normalized_keys().into_iter().enumerate();
        Self::Dictionary {
            positions: keys
                .map(|(row, key)| array.is_valid(row).then_some(key))
                .collect(),
            values: Box::new(Self::new(dictionary.values())),
        }
    }

    pub(super) fn cell(&self, row: usize) -> Cell<'_> {
        match self {
            Self::Numbers(numbers) if !numbers[row].is_nan() => Cell::Number(numbers[row]),
            Self::Times { seconds, has_zone } => seconds[row].map_or(Cell::Empty, |seconds| {
                Stamp::of_unix(seconds, *has_zone).map_or(Cell::Number(seconds as f64), Cell::Time)
            }),
            Self::Texts(texts) if texts.is_valid(row) => {
                Cell::of_text(Cow::Borrowed(texts.value(row)))
            }
            Self::Dictionary { positions, values } => {
                positions[row].map_or(Cell::Empty, |position| values.cell(position))
            }
            _ => Cell::Empty,
        }
    }
}

#[cfg(test)]
mod tests {
    use arrow_array::*;

    use super::*;

    fn cells(array: &dyn Array) -> Vec<String> {
        let column = Column::new(array);
        let describe = |row| match column.cell(row) {
            Cell::Number(number) => number.to_string(),
            Cell::Text(text) => format!("'{text}'"),
            Cell::Empty => "empty".to_owned(),
            Cell::Time(_) => "a time".to_owned(),
        };
        (0..array.len()).map(describe).collect()
    }

    #[test]
    fn each_kind_of_array_gives_its_value_and_then_an_empty_cell() {
        let cases: [(&dyn Array, &str); 14] = [
            (&BooleanArray::from(vec![Some(true), None]), "1"),
            (&UInt8Array::from(vec![Some(200), None]), "200"),
            (&Float32Array::from(vec![-1.5, f32::NAN]), "-1.5"),
            (
                &Decimal128Array::from(vec![Some(-1234), None])
                    .with_precision_and_scale(6, 2)
                    .unwrap(),
                "-12.34",
            ),
            (
                &TimestampMillisecondArray::from(vec![Some(1_700_000_400_000), None]),
                "a time",
            ),
            (&Date32Array::from(vec![Some(365), None]), "'1971-01-01'"),
            (
                &Date64Array::from(vec![Some(86_400_000), None]),
                "'1970-01-02T00:00:00'",
            ),
            (
                &Time32SecondArray::from(vec![Some(4200), None]),
                "'01:10:00'",
            ),
            (
                &Time64MicrosecondArray::from(vec![Some(600_000_000), None]),
                "'00:10:00'",
            ),
            (
                &DurationSecondArray::from(vec![Some(600), None]),
                "'PT600S'",
            ),
            (&LargeStringArray::from(vec![Some("T1"), None]), "'T1'"),
            (&StringViewArray::from(vec![Some("T1"), None]), "'T1'"),
            (&BinaryArray::from(vec![&b"T1"[..], &[0xff]]), "'T1'"),
            (&Int8DictionaryArray::from_iter([Some("T1"), None]), "'T1'"),
        ];
        for (array, expected) in cases {
            assert_eq!(cells(array), [expected, "empty"], "{}", array.data_type());
        }
        assert_eq!(
            cells(&Int8DictionaryArray::from_iter([None::<&str>])),
            ["empty"]
        );
    }
}
