//! Rows and forecasts as the Open Inference Protocol's tensors.
//!
//! Raw contents are little-endian, row after row. Each element of type `BYTES` comes after its length, as a `u32`.

use rotorwatch_domain::{
    Error, Farm, Forecast, Frame, Result, Signal, SignalForecast, Span, Timestamp,
};
use rotorwatch_proto::inference::{
    InferInputTensor, InferOutputTensor, InferTensorContents, ModelInferRequest, TensorMetadata,
};

use crate::carry::{Carry, TimeSource};

const TIME: &str = "time";
const CARRY: &str = "carry";
const OUTPUTS: [&str; 5] = ["mean", "std", "signal", "condition", CARRY];

fn output_form(name: &str, rows: i64, targets: usize) -> (String, Vec<i64>) {
    let (datatype, shape) = match name {
        "mean" | "std" => ("FP32", vec![rows, targets as i64]),
        "signal" => ("BYTES", vec![targets as i64]),
        "condition" => ("BYTES", vec![rows]),
        _ => ("BYTES", vec![1]),
    };
    (datatype.to_owned(), shape)
}

/// Of the inputs and of the outputs.
pub(crate) fn metadata(
    inputs: &[Signal],
    targets: usize,
) -> (Vec<TensorMetadata>, Vec<TensorMetadata>) {
    let column = |name: &str, datatype: &str| TensorMetadata {
        name: name.to_owned(),
        datatype: datatype.to_owned(),
        shape: vec![-1],
    };
    let signals = inputs
        .iter()
        .map(|signal| column(signal.name.as_str(), "FP32"));
    let outputs = OUTPUTS.map(|name| {
        let (datatype, shape) = output_form(name, -1, targets);
        TensorMetadata {
            name: name.to_owned(),
            datatype,
            shape,
        }
    });
    (
        [column(TIME, "INT64")].into_iter().chain(signals).collect(),
        outputs.into(),
    )
}

/// By the shapes, which [`read`] holds the contents to.
pub(crate) fn claimed_rows(request: &ModelInferRequest) -> usize {
    request
        .inputs
        .iter()
        .filter_map(|input| usize::try_from(*input.shape.first()?).ok())
        .max()
        .unwrap_or(0)
}

/// The names of the inputs that hold signals.
pub(crate) fn signal_names(request: &ModelInferRequest) -> Result<Vec<&str>> {
    let signals = request
        .inputs
        .iter()
        .filter(|input| matches!(input.datatype.as_str(), "FP32" | "FP64"));
    let names: Vec<&str> = signals.map(|input| input.name.as_str()).collect();
    if names.len() > Farm::MOST_SIGNALS {
        return Err(Error::invalid(format!(
            "there are more than {} signals, which is the limit",
            Farm::MOST_SIGNALS
        )));
    }
    Ok(names)
}

/// An input, and its raw contents if the request has any.
struct Input<'a>(&'a InferInputTensor, Option<&'a [u8]>);

impl<'a> Input<'a> {
    fn numbers<T: Copy, const N: usize>(
        &self,
        typed: fn(&InferTensorContents) -> &[T],
        decode: fn([u8; N]) -> T,
    ) -> Result<Vec<T>> {
        let values: Vec<T> = match self.1.map(<[u8]>::as_chunks) {
            Some((whole, [])) => whole.iter().copied().map(decode).collect(),
            Some(_) => return Err(Error::invalid("its raw contents end within a number")),
            None => self
                .0
                .contents
                .as_ref()
                .map(typed)
                .unwrap_or_default()
                .to_vec(),
        };
        match self.0.shape[..] {
            [rows] | [rows, 1] if rows == values.len() as i64 => Ok(values),
            _ => Err(Error::invalid(format!(
                "it has {} values and the shape {:?}; give one value for each row",
                values.len(),
                self.0.shape
            ))),
        }
    }

    fn bytes(&self) -> Result<&'a [u8]> {
        let only = match self.1 {
            Some(raw) => raw
                .split_first_chunk()
                .filter(|(length, rest)| u32::from_le_bytes(**length) as usize == rest.len())
                .map(|(_, rest)| rest),
            None => self
                .0
                .contents
                .as_ref()
                .and_then(|contents| Some(&contents.bytes_contents.first()?[..])),
        };
        only.ok_or_else(|| Error::invalid("it must hold one element"))
    }
}

/// Times for rows that have none. They follow each other, and follow the carry-over's last row.
///
/// Rows of a caller that has never sent times end `now`, if the carry-over leaves room for that. So a live caller that
/// has missed some rows stays at the right hour of the day.
fn implied_times(
    row_count: usize,
    last_carried: Option<Timestamp>,
    source: TimeSource,
    now: Timestamp,
) -> Vec<Timestamp> {
    let row_count = row_count as i64;
    let first_if_ending_now = now.floor(Span::ROW) - Span::ROW * row_count;
    let first = match (last_carried, source) {
        (None, _) => first_if_ending_now,
        (Some(last), TimeSource::Caller) => last + Span::ROW,
        (Some(last), TimeSource::WallClock) => first_if_ending_now.max(last + Span::ROW),
    };
    (0..row_count).map(|row| first + Span::ROW * row).collect()
}

/// The rows and the carry-over.
pub(crate) fn read(request: &ModelInferRequest, now: Timestamp) -> Result<(Frame, Carry)> {
    let inputs = &request.inputs;
    let raw = &request.raw_input_contents;
    if inputs.is_empty() || !(raw.is_empty() || raw.len() == inputs.len()) {
        return Err(Error::invalid(format!(
            "there are {} inputs and {} raw contents",
            inputs.len(),
            raw.len()
        )));
    }
    let mut times = None;
    let mut columns = Vec::with_capacity(inputs.len());
    let mut carry = &[][..];
    for (index, tensor) in inputs.iter().enumerate() {
        let input = Input(tensor, raw.get(index).map(Vec::as_slice));
        let mut take = || {
            match (tensor.name.as_str(), tensor.datatype.as_str()) {
                (TIME, "INT64") => {
                    let seconds =
                        input.numbers(|contents| &contents.int64_contents, i64::from_le_bytes)?;
                    times = Some(
                        seconds
                            .into_iter()
                            .map(Timestamp::from_unix)
                            .collect::<Result<Vec<_>>>()?,
                    );
                }
                (CARRY, "BYTES") => carry = input.bytes()?,
                (name, "FP32") => columns.push((
                    name.parse()?,
                    input.numbers(|contents| &contents.fp32_contents, f32::from_le_bytes)?,
                )),
                (name, "FP64") => {
                    let values =
                        input.numbers(|contents| &contents.fp64_contents, f64::from_le_bytes)?;
                    columns.push((
                        name.parse()?,
                        values.into_iter().map(|value| value as f32).collect(),
                    ));
                }
                (_, other) => {
                    return Err(Error::invalid(format!(
                        "it is {other:?}; a signal is FP32 or FP64, time INT64, and carry BYTES"
                    )));
                }
            }
            Ok(())
        };
        take().map_err(|error| error.at(format_args!("input {:?}", tensor.name)))?;
    }
    let mut carry = Carry::read(carry)?;
    let times = match times {
        Some(times) => {
            carry.time_source = TimeSource::Caller;
            times
        }
        None => {
            let last_carried = carry.last_row();
            if last_carried.is_none() {
                carry.time_source = TimeSource::WallClock;
            }
            let row_count = columns.first().map_or(0, |(_, values)| values.len());
            implied_times(row_count, last_carried, carry.time_source, now)
        }
    };
    Ok((Frame::new(times, columns)?, carry))
}

pub(crate) fn asks_for_carry(request: &ModelInferRequest) -> bool {
    request.outputs.is_empty() || request.outputs.iter().any(|output| output.name == CARRY)
}

/// The outputs that the request names, or all, and their raw contents.
pub(crate) fn write(
    request: &ModelInferRequest,
    forecast: &Forecast,
    carry_text: &str,
) -> Result<(Vec<InferOutputTensor>, Vec<Vec<u8>>)> {
    let asked: Vec<&str> = request
        .outputs
        .iter()
        .map(|output| output.name.as_str())
        .collect();
    if asked.len() > OUTPUTS.len() {
        return Err(Error::invalid(format!(
            "there are only {} outputs",
            OUTPUTS.len()
        )));
    }
    let rows = forecast.times.len();
    let signals = &forecast.signals;
    let matrix = |of: fn(&SignalForecast) -> &[f32]| {
        let mut contents = Vec::with_capacity(rows * signals.len() * size_of::<f32>());
        for row in 0..rows {
            for signal in signals {
                contents.extend_from_slice(&of(signal)[row].to_le_bytes());
            }
        }
        contents
    };
    let each = if asked.is_empty() {
        &OUTPUTS[..]
    } else {
        &asked[..]
    }
    .iter()
    .map(|&name| {
        let contents = match name {
            "mean" => matrix(|signal| &signal.mean),
            "std" => matrix(|signal| &signal.std),
            "signal" => elements(
                signals
                    .iter()
                    .map(|signal| signal.signal.as_str().as_bytes()),
            ),
            "condition" => elements(
                forecast
                    .conditions
                    .iter()
                    .map(|condition| condition.as_str().as_bytes()),
            ),
            CARRY => elements([carry_text.as_bytes()].into_iter()),
            _ => {
                return Err(Error::invalid(format!(
                    "there is no output {name:?}; use {}",
                    OUTPUTS.join(", ")
                )));
            }
        };
        let (datatype, shape) = output_form(name, rows as i64, signals.len());
        Ok((
            InferOutputTensor {
                name: name.to_owned(),
                datatype,
                shape,
                ..Default::default()
            },
            contents,
        ))
    });
    each.collect()
}

fn elements<'a>(elements: impl Iterator<Item = &'a [u8]>) -> Vec<u8> {
    elements
        .flat_map(|bytes| {
            (bytes.len() as u32)
                .to_le_bytes()
                .into_iter()
                .chain(bytes.iter().copied())
        })
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn request(inputs: &[(&str, &str, &[i64], &[u8])]) -> ModelInferRequest {
        let tensor = |&(name, datatype, shape, _): &(&str, &str, &[i64], _)| InferInputTensor {
            name: name.into(),
            datatype: datatype.into(),
            shape: shape.into(),
            ..Default::default()
        };
        ModelInferRequest {
            inputs: inputs.iter().map(tensor).collect(),
            raw_input_contents: inputs.iter().map(|input| input.3.into()).collect(),
            ..Default::default()
        }
    }

    #[test]
    fn raw_and_typed_contents_give_the_same_rows() {
        let raw = request(&[
            ("time", "INT64", &[1], &[0x58, 2, 0, 0, 0, 0, 0, 0]),
            ("p", "FP32", &[1, 1], &[0, 0, 0xc0, 0x3f]),
            ("carry", "BYTES", &[1], b"\x02\0\0\0ab"),
        ]);
        let mut typed = ModelInferRequest {
            raw_input_contents: Vec::new(),
            ..raw.clone()
        };
        let contents = InferTensorContents {
            int64_contents: vec![600],
            fp32_contents: vec![1.5],
            bytes_contents: vec![b"ab".into()],
            ..Default::default()
        };
        typed
            .inputs
            .iter_mut()
            .for_each(|input| input.contents = Some(contents.clone()));
        let rows = Frame::new(
            vec![Timestamp::from_unix(600).unwrap()],
            vec![("p".parse().unwrap(), vec![1.5])],
        )
        .unwrap();
        let expected = (rows, Carry::read(b"ab").unwrap());
        assert_eq!(read(&raw, Timestamp::now()).unwrap(), expected);
        assert_eq!(read(&typed, Timestamp::now()).unwrap(), expected);
    }

    #[test]
    fn rows_without_times_end_now_or_follow_the_carry_over() {
        let at = |time: &str| {
            format!("2024-03-01T{time}:00Z")
                .parse::<Timestamp>()
                .unwrap()
        };
        let times = |last_carried: Option<&str>, source| {
            implied_times(2, last_carried.map(at), source, at("12:05"))
        };
        assert_eq!(
            times(None, TimeSource::WallClock),
            [at("11:40"), at("11:50")]
        );
        assert_eq!(
            times(Some("09:00"), TimeSource::Caller),
            [at("09:10"), at("09:20")]
        );
        assert_eq!(
            times(Some("09:00"), TimeSource::WallClock),
            [at("11:40"), at("11:50")]
        );
        assert_eq!(
            times(Some("11:50"), TimeSource::WallClock),
            [at("12:00"), at("12:10")]
        );
    }

    #[test]
    fn a_tensor_that_is_not_what_it_claims_is_refused_by_name() {
        let cases: [(&str, &str, &[i64], &[u8]); 7] = [
            ("p", "FP32", &[2], &[0; 4]),
            ("p", "FP32", &[-1], &[0; 4]),
            ("p", "FP32", &[1], &[0; 5]),
            ("p", "FP32", &[1, 2], &[0; 8]),
            ("p", "INT8", &[1], &[0]),
            ("time", "INT64", &[1], &[0x7f; 8]),
            ("carry", "BYTES", &[1], &[9, 0, 0, 0, 1]),
        ];
        for case in cases {
            assert!(
                read(&request(&[case]), Timestamp::now())
                    .unwrap_err()
                    .message
                    .starts_with(&format!("input {:?}", case.0)),
                "{case:?}"
            );
        }
    }
}
