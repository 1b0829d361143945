//! A tenth of a real turbine's power is removed for a month. Its alarms must say how much energy
//! that was.

use rotorwatch_domain::{Frame, Period, Timestamp, TurbineId};

use super::{column_mut, edp_during, time};
use crate::{binary::*, farm::*};

const POWER: &str = "Grd_Prod_Pwr_Avg";
/// The rows of 2017 end with August.
const MONTHS: usize = 8;
/// Divides the power of a ten-minute row, in kW, to give its energy in MWh.
const KW_ROWS_PER_MWH: f64 = 6000.0;

/// A month of 2017. January is 0.
fn month(index: usize) -> Period {
    let start = |index: usize| time(&format!("2017-{:02}-01", index + 1));
    Period::new(start(index), start(index + 1))
}

/// Removes a tenth of the power within a period, and returns the energy removed, in MWh.
fn cut_a_tenth(rows: &mut Frame, period: Period) -> f64 {
    let mut lost_mwh = 0.0;
    for power in column_mut(rows, POWER, period) {
        if *power > 0.0 {
            lost_mwh += 0.1 * f64::from(*power) / KW_ROWS_PER_MWH;
            *power *= 0.9;
        }
    }
    lost_mwh
}

fn overlaps(alarm: &Record, period: Period) -> bool {
    let end = alarm["cleared_at"].parse().unwrap_or(Timestamp::MAX);
    Period::new(time(&alarm["onset"]), end).overlaps(period)
}

/// Cuts each of the four turbines in a different month, which depends on `round`. Returns each
/// turbine's error in the counted energy, as a share of the energy removed.
fn relative_errors(mut turbines: Vec<(TurbineId, Frame)>, round: usize) -> Vec<f64> {
    let mut cuts = Vec::new();
    for (index, (turbine, rows)) in turbines.iter_mut().enumerate() {
        let period = month((round + 2 * index) % MONTHS);
        cuts.push((turbine.to_string(), period, cut_a_tenth(rows, period)));
    }

    let folder = folder("lost-energy");
    write_frames(&folder.join("scada.csv"), &turbines);
    rotorwatch(&folder, "run scada.csv --train-until 2017-01-01 --out out").succeeds();

    let alarms = read_csv(&folder.join("out/alarms.csv"));
    let mut errors = Vec::new();
    for (turbine, period, lost_mwh) in cuts {
        let turbine_alarms = alarms
            .iter()
            .filter(|alarm| alarm["turbine"] == turbine && overlaps(alarm, period));
        let counted_mwh: f64 = turbine_alarms
            .filter_map(|alarm| alarm["lost_energy_mwh"].parse::<f64>().ok())
            .sum();
        let error = counted_mwh / lost_mwh - 1.0;
        println!(
            "{turbine}, {}: {counted_mwh:.1} MWh counted, {lost_mwh:.1} lost, {:+.0}%",
            period.dates(),
            100.0 * error
        );
        errors.push(error);
    }
    errors
}

#[test]
#[ignore = "needs ROTORWATCH_DATA"]
fn a_tenth_of_any_turbines_power_in_any_month_is_counted_within_a_fifth() {
    let signals = [
        POWER,
        "Amb_WindSpeed_Avg",
        "Amb_Temp_Avg",
        "Blds_PitchAngle_Avg",
        "Gen_RPM_Avg",
    ];
    let turbines = edp_during(Period::ALWAYS, &signals);

    let errors: Vec<f64> = (0..MONTHS)
        .flat_map(|round| relative_errors(turbines.clone(), round))
        .map(f64::abs)
        .collect();

    println!(
        "mean error {:.1}%",
        100.0 * errors.iter().sum::<f64>() / errors.len() as f64
    );
    assert!(errors.iter().all(|&error| error < 0.2), "{errors:?}");
}
