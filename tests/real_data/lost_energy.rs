//! A tenth of a real turbine's power is taken away for a month. Its alarm must tell how much energy that was.

use rotorwatch_domain::Period;

use super::bad_inputs::{column, edp, time};
use crate::{binary::*, farm::*};

#[test]
#[ignore = "needs ROTORWATCH_DATA"]
fn a_tenth_of_a_months_power_is_counted_within_a_fifth() {
    for (index, from, until) in [(1, "2017-02-01", "2017-03-01"), (2, "2017-03-01", "2017-04-01")] {
        let mut turbines = edp();
        let (turbine, rows) = &mut turbines[index];
        let turbine = turbine.to_string();
        let mut truth_mwh = 0.0;
        for power in column(rows, "Grd_Prod_Pwr_Avg", Period::new(time(from), time(until))) {
            if *power > 0.0 {
                truth_mwh += 0.1 * f64::from(*power) / 6000.0;
                *power *= 0.9;
            }
        }
        let folder = folder("lost-energy");
        write_frames(&folder.join("scada.csv"), &turbines);
        rotorwatch(&folder, "run scada.csv --train-until 2017-01-01 --out out").succeeds();
        let alarms = read_csv(&folder.join("out/alarms.csv"));
        let losing =
            alarms.iter().filter(|alarm| alarm["turbine"] == turbine && !alarm["lost_energy_mwh"].is_empty());
        let counted_mwh: f64 = losing.map(|alarm| alarm["lost_energy_mwh"].parse::<f64>().unwrap()).sum();
        println!("{turbine} from {from}: {counted_mwh:.1} MWh counted, {truth_mwh:.1} MWh lost");
        assert!((counted_mwh / truth_mwh - 1.0).abs() < 0.2);
    }
}
