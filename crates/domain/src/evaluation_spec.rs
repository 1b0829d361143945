//! The settings of an evaluation, with their defaults and limits.

use serde::{Deserialize, Serialize};

use crate::{
    Cost, Error, Farm, Recipe, Result, Timestamp,
    validation::{check_line, check_range},
};

/// The limit is high because a set-up may be named by the path of its recipe file.
const MAX_NAME_BYTES: usize = 1000;
/// The limit on all recipes together. They are stored in the job's record, and sent in every
/// response that includes the job.
const MAX_RECIPE_BYTES: usize = 512 << 10;

/// A recipe to evaluate, and what to call it in the result.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Setup {
    pub name: String,
    pub recipe: Recipe,
}

impl Setup {
    /// A set-up that is named after its recipe.
    pub fn of(recipe: Recipe) -> Self {
        Self {
            name: recipe.name.clone(),
            recipe,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct EvaluationSpec {
    /// The set-ups to evaluate. If empty, the job's recipe is evaluated.
    pub setups: Vec<Setup>,
    /// Whether to run as a comparison even with only one set-up.
    pub compare: bool,
    /// When monitoring ends. `None` means at the last row.
    pub monitor_until: Option<Timestamp>,
    /// How many times to monitor again with injected faults.
    pub rounds: u32,
    /// An alarm warns of a failure if it comes within this many days before it.
    pub notice_days: u32,
    /// How much an injected ramp has heated a component when it ends.
    pub fault_kelvin: f64,
    /// How much of the power an injected loss takes when it ends.
    pub fault_percent: f64,
    /// How far off the wind a nacelle is stuck in the yaw trials. 0 turns the trials off.
    pub yaw_degrees: u32,
    /// Whether the rotor keeps its speed in the yaw trials, instead of slowing with the power.
    pub yaw_keeps_speed: bool,
    /// `None` means the farm's budget.
    pub alarm_budget: Option<f64>,
    /// The cost table. If empty, that of the farm's policy is used.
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

    pub const MAX_ROUNDS: u32 = 255;
    pub const MAX_NOTICE_DAYS: u32 = 3650;
    /// The upper limit of both `fault_kelvin` and `fault_percent`.
    pub const MAX_FAULT_SIZE: f64 = 100.0;
    pub const MAX_YAW_DEGREES: u32 = 80;
    /// Enough for every model family with every detector.
    const MAX_SETUPS: usize = 100;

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

    /// Whether this is a comparison. In a comparison all set-ups get the same faults, and a set-up
    /// that cannot be trained does not fail the others.
    pub fn is_comparison(&self) -> bool {
        self.compare || self.setups.len() > 1
    }

    /// The set-ups to evaluate, which is the job's recipe alone if none was given.
    pub fn setups_or(&self, job_recipe: &Recipe) -> Vec<Setup> {
        if self.setups.is_empty() {
            vec![Setup::of(job_recipe.clone())]
        } else {
            self.setups.clone()
        }
    }

    pub fn check_setup_count(count: usize) -> Result<()> {
        if count > Self::MAX_SETUPS {
            return Err(Error::invalid(format!(
                "{count} set-ups are more than the {} that one evaluation takes",
                Self::MAX_SETUPS
            )));
        }
        Ok(())
    }

    pub fn check(&self) -> Result<()> {
        check_range("rounds", self.rounds, 0..=Self::MAX_ROUNDS)?;
        check_range("notice_days", self.notice_days, 1..=Self::MAX_NOTICE_DAYS)?;
        check_range(
            "fault_kelvin",
            self.fault_kelvin,
            0.0..=Self::MAX_FAULT_SIZE,
        )?;
        check_range(
            "fault_percent",
            self.fault_percent,
            0.0..=Self::MAX_FAULT_SIZE,
        )?;
        check_range("yaw_degrees", self.yaw_degrees, 0..=Self::MAX_YAW_DEGREES)?;
        if let Some(budget) = self.alarm_budget {
            Farm::check_alarm_budget(budget)?;
        }
        Cost::check_table(&self.costs)?;
        self.check_setups()
    }

    fn check_setups(&self) -> Result<()> {
        Self::check_setup_count(self.setups.len())?;
        for (number, setup) in (1..).zip(&self.setups) {
            let what = format!("the name of set-up {number}");
            check_line(&setup.name, &what, MAX_NAME_BYTES)?;
        }
        let recipe_bytes: usize = self
            .setups
            .iter()
            .map(|setup| setup.recipe.to_string().len())
            .sum();
        if recipe_bytes > MAX_RECIPE_BYTES {
            return Err(Error::invalid(format!(
                "the recipes take {recipe_bytes} bytes, and one evaluation takes \
                 {MAX_RECIPE_BYTES}; compare fewer at a time"
            )));
        }
        Ok(())
    }
}
