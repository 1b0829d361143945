use rotorwatch_domain::{Frame, Signal, Span, Timestamp, TurbineId};

use super::data::Trace;

#[test]
fn two_years_are_thinned_and_a_single_rows_peak_stays() {
    let start: Timestamp = "2024-01-01".parse().unwrap();
    let rows = 731 * 144;
    let turbine: TurbineId = "T1".parse().unwrap();
    let signal = Signal::unknown("oil".parse().unwrap());
    let mut values = vec![50.0; rows];
    values[77_777] = 990.0;
    values[5] = -40.0;
    let times = (0..rows as i64)
        .map(|row| start + Span::ROW * row)
        .collect();
    let frame = Frame::new(times, vec![(signal.name.clone(), values)]).unwrap();
    let mut trace = Trace::new(turbine.clone(), signal, None, frame.period().unwrap());
    trace.add_rows(&turbine, &frame);
    let chart = trace.render().into_string();
    assert!(
        trace.points.len() <= 450 && chart.len() < 70_000,
        "{}",
        chart.len()
    );
    assert!(chart.contains("rows 50.0 to 990</title>"));
    // The axis runs from -91.5 to 1000, over a height of 2000 that counts downwards.
    let range = chart
        .split(r#"<path class="range" d=""#)
        .nth(1)
        .unwrap()
        .split('Z')
        .next()
        .unwrap();
    let heights = || {
        range
            .split(' ')
            .skip(1)
            .step_by(2)
            .map(|height| height.parse::<i32>().unwrap())
    };
    assert_eq!((heights().min(), heights().max()), (Some(18), Some(1906)));
}
