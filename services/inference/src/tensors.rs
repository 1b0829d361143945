//! Rows and forecasts as the Open Inference Protocol's tensors.
//!
//! Raw contents are little-endian, row after row. Each element of type `BYTES` comes after its
//! length, as a `u32`.

use rotorwatch_domain::{
    Error, Farm, Forecast, Frame, Result, Signal, SignalForecast, SignalName, Span, Timestamp,
};
use rotorwatch_proto::inference::{
    InferInputTensor, InferOutputTensor, InferTensorContents, ModelInferRequest, TensorMetadata,
};

use crate::carry::{Carry, TimeSource};

const TIME: &str = "time";
const CARRY: &str = "carry";
const OUTPUTS: [&str; 5] = ["mean", "std", "signal", "condition", CARRY];
/// In the protocol's metadata, this marks a dimension whose size varies.
const ANY_SIZE: i64 = -1;

/// The datatype and the shape of the output `name`.
fn output_type_and_shape(name: &str, rows: i64, targets: usize) -> (String, Vec<i64>) {
    let targets = targets as i64;
    match name {
        "mean" | "std" => ("FP32".to_owned(), vec![rows, targets]),
        "signal" => ("BYTES".to_owned(), vec![targets]),
        "condition" => ("BYTES".to_owned(), vec![rows]),
        _ => ("BYTES".to_owned(), vec![1]),
    }
}

/// Describes a model's inputs: the time, and then each signal.
pub(crate) fn input_metadata(signals: &[Signal]) -> Vec<TensorMetadata> {
    let column = |name: &str, datatype: &str| TensorMetadata {
        name: name.to_owned(),
        datatype: datatype.to_owned(),
        shape: vec![ANY_SIZE],
    };
    let mut inputs = vec![column(TIME, "INT64")];
    inputs.extend(
        signals
            .iter()
            .map(|signal| column(signal.name.as_str(), "FP32")),
    );
    inputs
}

/// Describes the outputs of a model that predicts `target_count` signals.
pub(crate) fn output_metadata(target_count: usize) -> Vec<TensorMetadata> {
    let describe = |name: &str| {
        let (datatype, shape) = output_type_and_shape(name, ANY_SIZE, target_count);
        TensorMetadata {
            name: name.to_owned(),
            datatype,
            shape,
        }
    };
    OUTPUTS.map(describe).into()
}

/// The number of rows that the inputs' shapes state. [`read`] checks the contents against those
/// shapes.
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
    if names.len() > Farm::MAX_SIGNALS {
        return Err(Error::invalid(format!(
            "there are more than {} signals, which is the limit",
            Farm::MAX_SIGNALS
        )));
    }
    Ok(names)
}

/// One input tensor of a request.
struct Input<'a> {
    tensor: &'a InferInputTensor,
    /// The tensor's raw contents. `None` if the request has typed contents instead.
    raw: Option<&'a [u8]>,
}

/// What one input holds.
enum DecodedInput<'a> {
    Times(Vec<Timestamp>),
    Carry(&'a [u8]),
    Signal(SignalName, Vec<f32>),
}

impl<'a> Input<'a> {
    fn decode(&self) -> Result<DecodedInput<'a>> {
        match (self.tensor.name.as_str(), self.tensor.datatype.as_str()) {
            (TIME, "INT64") => {
                let seconds =
                    self.numbers(|contents| &contents.int64_contents, i64::from_le_bytes)?;
                let times = seconds.into_iter().map(Timestamp::from_unix);
                Ok(DecodedInput::Times(times.collect::<Result<_>>()?))
            }
            (CARRY, "BYTES") => self.single_element().map(DecodedInput::Carry),
            (name, "FP32") => {
                let name = name.parse()?;
                let values =
                    self.numbers(|contents| &contents.fp32_contents, f32::from_le_bytes)?;
                Ok(DecodedInput::Signal(name, values))
            }
            (name, "FP64") => {
                let doubles =
                    self.numbers(|contents| &contents.fp64_contents, f64::from_le_bytes)?;
                let values = doubles.into_iter().map(|value| value as f32).collect();
                Ok(DecodedInput::Signal(name.parse()?, values))
            }
            (_, datatype) => Err(Error::invalid(format!(
                "it is {datatype:?}; a signal is FP32 or FP64, time INT64, and carry BYTES"
            ))),
        }
    }

    /// The input's numbers, one for each row. `typed_field` selects them from typed contents, and
    /// `from_bytes` decodes one from raw contents.
    fn numbers<T: Copy, const N: usize>(
        &self,
        typed_field: fn(&InferTensorContents) -> &[T],
        from_bytes: fn([u8; N]) -> T,
    ) -> Result<Vec<T>> {
        let values: Vec<T> = match self.raw.map(<[u8]>::as_chunks) {
            Some((chunks, [])) => chunks.iter().copied().map(from_bytes).collect(),
            Some(_) => return Err(Error::invalid("its raw contents end within a number")),
            None => {
                let contents = self.tensor.contents.as_ref();
                contents.map(typed_field).unwrap_or_default().to_vec()
            }
        };
        match self.tensor.shape[..] {
            [rows] | [rows, 1] if rows == values.len() as i64 => Ok(values),
            _ => Err(Error::invalid(format!(
                "it has {} values and the shape {:?}; give one value for each row",
                values.len(),
                self.tensor.shape
            ))),
        }
    }

    /// The element of a `BYTES` input. Raw contents must hold exactly one. Of typed contents, the
    /// first is taken.
    fn single_element(&self) -> Result<&'a [u8]> {
        if let Some(raw) = self.raw {
            if let Some((length, element)) = raw.split_first_chunk()
                && u32::from_le_bytes(*length) as usize == element.len()
            {
                return Ok(element);
            }
        } else if let Some(contents) = &self.tensor.contents
            && let Some(element) = contents.bytes_contents.first()
        {
            return Ok(element);
        }
        Err(Error::invalid("it must hold one element"))
    }
}

/// Assigns times to rows that have none. They are consecutive, and come after the carry-over's last
/// row.
///
/// Rows of a caller that has never sent times end `now`, if the carry-over leaves room for that. So
/// a live caller that has missed some rows stays at the right hour of the day.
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

/// Decodes the request's inputs into its rows and its carry-over.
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
    let mut carry_bytes: &[u8] = &[];
    for (index, tensor) in inputs.iter().enumerate() {
        let input = Input {
            tensor,
            raw: raw.get(index).map(Vec::as_slice),
        };
        let in_input = |error: Error| error.at(format_args!("input {:?}", tensor.name));
        match input.decode().map_err(in_input)? {
            DecodedInput::Times(stated_times) => times = Some(stated_times),
            DecodedInput::Carry(bytes) => carry_bytes = bytes,
            DecodedInput::Signal(name, values) => columns.push((name, values)),
        }
    }

    let mut carry = Carry::read(carry_bytes)?;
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

/// A response's output tensors, and the raw contents of each in the same order.
#[derive(Default)]
pub(crate) struct Outputs {
    pub(crate) tensors: Vec<InferOutputTensor>,
    pub(crate) raw_contents: Vec<Vec<u8>>,
}

/// Encodes the outputs that the request names, or all of them if it names none.
///
/// `carry` may be `None` only if [`asks_for_carry`] is false.
pub(crate) fn write(
    request: &ModelInferRequest,
    forecast: &Forecast,
    carry: Option<&Carry>,
) -> Result<Outputs> {
    let requested: Vec<&str> = request
        .outputs
        .iter()
        .map(|output| output.name.as_str())
        .collect();
    if requested.len() > OUTPUTS.len() {
        return Err(Error::invalid(format!(
            "there are only {} outputs",
            OUTPUTS.len()
        )));
    }
    let names = if requested.is_empty() {
        &OUTPUTS[..]
    } else {
        &requested[..]
    };

    let row_count = forecast.times.len() as i64;
    let mut outputs = Outputs::default();
    for &name in names {
        outputs
            .raw_contents
            .push(encode_output(name, forecast, carry)?);
        let (datatype, shape) = output_type_and_shape(name, row_count, forecast.signals.len());
        outputs.tensors.push(InferOutputTensor {
            name: name.to_owned(),
            datatype,
            shape,
            ..Default::default()
        });
    }
    Ok(outputs)
}

/// The raw contents of the output `name`.
fn encode_output(name: &str, forecast: &Forecast, carry: Option<&Carry>) -> Result<Vec<u8>> {
    match name {
        "mean" => Ok(encode_matrix(forecast, |signal| &signal.mean)),
        "std" => Ok(encode_matrix(forecast, |signal| &signal.std)),
        "signal" => {
            let names = forecast.signals.iter().map(|target| target.signal.as_str());
            Ok(encode_strings(names))
        }
        "condition" => {
            let conditions = forecast
                .conditions
                .iter()
                .map(|condition| condition.as_str());
            Ok(encode_strings(conditions))
        }
        CARRY => {
            let text = carry.map(Carry::to_text).unwrap_or_default();
            Ok(encode_strings([text.as_str()]))
        }
        _ => Err(Error::invalid(format!(
            "there is no output {name:?}; use {}",
            OUTPUTS.join(", ")
        ))),
    }
}

/// The raw contents of an `FP32` matrix with a column for each signal, whose values `column`
/// selects.
fn encode_matrix(forecast: &Forecast, column: fn(&SignalForecast) -> &[f32]) -> Vec<u8> {
    let row_count = forecast.times.len();
    let mut contents = Vec::with_capacity(row_count * forecast.signals.len() * size_of::<f32>());
    for row in 0..row_count {
        for signal in &forecast.signals {
            contents.extend_from_slice(&column(signal)[row].to_le_bytes());
        }
    }
    contents
}

/// The raw contents of a `BYTES` tensor.
fn encode_strings<'a>(strings: impl IntoIterator<Item = &'a str>) -> Vec<u8> {
    let mut contents = Vec::new();
    for string in strings {
        contents.extend_from_slice(&(string.len() as u32).to_le_bytes());
        contents.extend_from_slice(string.as_bytes());
    }
    contents
}

#[cfg(test)]
mod tests {
    use super::*;

    /// An input's name, datatype, shape and raw contents.
    type RawInput<'a> = (&'a str, &'a str, &'a [i64], &'a [u8]);

    fn request(inputs: &[RawInput]) -> ModelInferRequest {
        let tensor = |&(name, datatype, shape, _): &RawInput| InferInputTensor {
            name: name.into(),
            datatype: datatype.into(),
            shape: shape.into(),
            ..Default::default()
        };
        ModelInferRequest {
            inputs: inputs.iter().map(tensor).collect(),
            raw_input_contents: inputs.iter().map(|&(.., raw)| raw.into()).collect(),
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
        for input in &mut typed.inputs {
            input.contents = Some(contents.clone());
        }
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
        let cases: [RawInput; 7] = [
            ("p", "FP32", &[2], &[0; 4]),
            ("p", "FP32", &[-1], &[0; 4]),
            ("p", "FP32", &[1], &[0; 5]),
            ("p", "FP32", &[1, 2], &[0; 8]),
            ("p", "INT8", &[1], &[0]),
            ("time", "INT64", &[1], &[0x7f; 8]),
            ("carry", "BYTES", &[1], &[9, 0, 0, 0, 1]),
        ];
        for case in cases {
            let (name, ..) = case;
            let error = read(&request(&[case]), Timestamp::now()).unwrap_err();
            assert!(
                error.message.starts_with(&format!("input {name:?}")),
                "{case:?}"
            );
        }
    }
}
