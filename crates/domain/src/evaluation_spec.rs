//! What an evaluation is asked to try, with its defaults and its limits.

use serde::{Deserialize, Serialize};

use crate::{Cost, Error, Farm, Recipe, Reporting, Result, Timestamp};

/// A set-up may be called by the path of its recipe's file.
const LONGEST_NAME: usize = 1000;
/// The recipes are part of the job's record, and of every answer that has the job.
const MOST_RECIPE_BYTES: usize = 512 << 10;

/// A recipe to evaluate, and what to call it in the result.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Setup {
    pub name: String,
    pub recipe: Recipe,
}

impl Setup {
    /// Under the recipe's name.
    pub fn of(recipe: Recipe) -> Self {
        Self {
            name: recipe.name.clone(),
            recipe,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct EvaluationSpec {
    /// If there are none, the job's recipe is evaluated.
    pub setups: Vec<Setup>,
    /// Whether to make a comparison even of one set-up.
    pub compare: bool,
    /// Where monitoring ends, if not with the last row.
    pub monitor_until: Option<Timestamp>,
    /// How many times to monitor again with injected faults.
    pub rounds: u32,
    /// An alarm warns of a failure if it comes within this many days before it.
    pub notice_days: u32,
    /// How much an injected ramp heats a component by its end.
    pub fault_kelvin: f64,
    /// How much of the power an injected loss takes by its end.
    pub fault_percent: f64,
    /// How far off the wind a nacelle is stuck in the yaw trials. With 0 there are none.
    pub yaw_degrees: u32,
    pub yaw_keeps_speed: bool,
    /// The farm's if absent.
    pub alarm_budget: Option<f64>,
    /// Those of the farm's policy if there are none.
    pub costs: Vec<Cost>,
}

impl Default for EvaluationSpec {
    fn default() -> Self {
        Self {
            setups: Vec::new(),
            compare: false,
            monitor_until: None,
            rounds: Self::DEFAULT_ROUNDS,
            notice_days: Self::DEFAULT_NOTICE_DAYS,
            fault_kelvin: Self::DEFAULT_FAULT_KELVIN,
            fault_percent: Self::DEFAULT_FAULT_PERCENT,
            yaw_degrees: 0,
            yaw_keeps_speed: false,
            alarm_budget: None,
            costs: Vec::new(),
        }
    }
}

impl EvaluationSpec {
    pub const DEFAULT_ROUNDS: u32 = 3;
    pub const DEFAULT_NOTICE_DAYS: u32 = 60;
    pub const DEFAULT_FAULT_KELVIN: f64 = 6.0;
    pub const DEFAULT_FAULT_PERCENT: f64 = 10.0;
    pub const COMPARISON_ROUNDS: u32 = 1;
    pub const COMPARISON_YAW_DEGREES: u32 = 25;

    pub const MOST_ROUNDS: u32 = 255;
    pub const MOST_NOTICE_DAYS: u32 = 3650;
    /// In kelvin, or in percent.
    pub const LARGEST_FAULT: f64 = 100.0;
    pub const MOST_YAW_DEGREES: u32 = 80;
    /// Enough for every model family with every detector.
    const MOST_SETUPS: usize = 100;

    /// A comparison of these set-ups, with a comparison's defaults.
    pub fn comparing(setups: Vec<Setup>) -> Self {
        Self {
            setups,
            compare: true,
            rounds: Self::COMPARISON_ROUNDS,
            yaw_degrees: Self::COMPARISON_YAW_DEGREES,
            ..Self::default()
        }
    }

    /// In a comparison all set-ups meet the same faults, and one that cannot be trained does not fail the others.
    pub fn is_comparison(&self) -> bool {
        self.compare || self.setups.len() > 1
    }

    /// Its set-ups, or else the job's recipe.
    pub fn setups_or(&self, job_recipe: &Recipe) -> Vec<Setup> {
        if self.setups.is_empty() {
            vec![Setup::of(job_recipe.clone())]
        } else {
            self.setups.clone()
        }
    }

    pub fn check_setup_count(count: usize) -> Result<()> {
        if count > Self::MOST_SETUPS {
            return Err(Error::invalid(format!(
                "{count} set-ups are more than the {} that one evaluation takes",
                Self::MOST_SETUPS
            )));
        }
        Ok(())
    }

    pub fn check(&self) -> Result<()> {
        let bounds = [
            ("rounds", self.rounds.into(), 0.0, Self::MOST_ROUNDS.into()),
            (
                "notice_days",
                self.notice_days.into(),
                1.0,
                Self::MOST_NOTICE_DAYS.into(),
            ),
            ("fault_kelvin", self.fault_kelvin, 0.0, Self::LARGEST_FAULT),
            (
                "fault_percent",
                self.fault_percent,
                0.0,
                Self::LARGEST_FAULT,
            ),
            (
                "yaw_degrees",
                self.yaw_degrees.into(),
                0.0,
                Self::MOST_YAW_DEGREES.into(),
            ),
        ];
        for (field, value, lowest, highest) in bounds {
            if !(lowest..=highest).contains(&value) {
                return Err(Error::invalid(format!(
                    "{field} is {value}, outside {lowest} to {highest}"
                )));
            }
        }
        self.alarm_budget
            .map(Farm::check_alarm_budget)
            .transpose()?;
        Reporting {
            costs: self.costs.clone(),
            ..Reporting::default()
        }
        .check()?;
        self.check_setups()
    }

    fn check_setups(&self) -> Result<()> {
        Self::check_setup_count(self.setups.len())?;
        for (number, setup) in (1..).zip(&self.setups) {
            if setup.name.len() > LONGEST_NAME || setup.name.chars().any(char::is_control) {
                return Err(Error::invalid(format!(
                    "the name of set-up {number} must be one line of at most {LONGEST_NAME} bytes"
                )));
            }
        }
        let recipe_bytes: usize = self
            .setups
            .iter()
            .map(|setup| setup.recipe.to_string().len())
            .sum();
        if recipe_bytes > MOST_RECIPE_BYTES {
            return Err(Error::invalid(format!(
                "the recipes take {recipe_bytes} bytes, and one evaluation takes {MOST_RECIPE_BYTES}; compare fewer at a time"
            )));
        }
        Ok(())
    }
}
