//! The flags that say which rows are trained on and which are monitored.

use rotorwatch_domain::{FarmId, Timestamp};
use rotorwatch_workflows::{DEFAULT_FARM, trial::Trial};

use super::{DeviceFlag, parse_alarm_budget};

#[derive(clap::Args)]
pub(crate) struct TrialFlags {
    /// Train on the rows before this date, and monitor the later ones [default: as the recipe says,
    /// or else the first year, or the first two thirds if there are less than 18 months]
    #[arg(long, value_name = "DATE")]
    train_until: Option<Timestamp>,
    /// Do not train on rows before this date
    #[arg(long, value_name = "DATE")]
    train_from: Option<Timestamp>,
    /// The false alarms per turbine-year that you accept from the default detector [default: 2, or
    /// a stored farm's budget]
    #[arg(long, value_name = "N", value_parser = parse_alarm_budget)]
    alarm_budget: Option<f64>,
    /// The name to give the farm, or the stored farm to evaluate
    #[arg(long, value_name = "NAME", default_value = DEFAULT_FARM)]
    farm: FarmId,
    #[command(flatten)]
    device: DeviceFlag,
}

impl TrialFlags {
    pub(crate) fn trial(&self) -> Trial {
        Trial {
            farm: self.farm.clone(),
            train_from: self.train_from,
            train_until: self.train_until,
            alarm_budget: self.alarm_budget,
            device: self.device.choice(),
        }
    }
}
