//! A simulated year through the real services, a week at a time, on a clock that the test sets.
//!
//! The one test goes through the stages below it in order, and each relies on those before it.

use rotorwatch_domain::{Frame, Period, Span, Timestamp, TurbineId};
use rotorwatch_simulate::Simulation;
use serde_json::Value;

use crate::{binary::*, checks::*, farm::*};

const PORTFOLIO: &str = "
[farms.north]
timezone = 'Europe/Oslo'
retrain = '0 3 1 * *'
triggers = ['new_turbine', 'replacement']
window_days = 500
seed = 5
";
/// The day on which WT01's gearbox starts to fail slowly.
const GEARBOX_FAULT_DAY: i64 = 30;
const GEARBOX_REPAIR_DAY: i64 = 196;
/// The day on which WT02 gets a generator that runs hotter. The next monthly retraining comes too
/// soon to learn it.
const NEW_GENERATOR_DAY: i64 = 119;

struct Year {
    folder: std::path::PathBuf,
    server: Server,
    rows: Vec<(TurbineId, Frame)>,
    /// The first day whose rows have not been imported.
    today: i64,
}

impl Year {
    /// Applies the portfolio, and imports the year before day 0, which triggers the first training.
    fn start() -> Self {
        let gearbox_period = days(GEARBOX_FAULT_DAY, GEARBOX_REPAIR_DAY);
        let gearbox_fault = heat_fault(0, "gearbox", 7.5, gearbox_period, Span::days(90));
        let new_generator =
            heat_fault(1, "generator", 7.0, days(NEW_GENERATOR_DAY, 999), Span::ROW);
        let simulation = Simulation {
            turbines: 3,
            start: day(-364),
            days: 728,
            seed: 2,
            faults: vec![gearbox_fault, new_generator],
        };
        let rows = simulation.rows().unwrap();

        let folder = folder("year");
        std::fs::write(folder.join("portfolio.toml"), PORTFOLIO).unwrap();
        let server = Server::start(&folder, "all", "--manual-clock");
        let year = Self {
            folder,
            server,
            rows,
            today: 0,
        };
        year.list(&format!("schedules check --now {}", day(0)));
        year.list("apply portfolio.toml");
        year.import_and_run_jobs(before(day(0)));
        year
    }

    fn command(&self, line: &str) -> std::process::Command {
        self.server.command(&self.folder, line)
    }

    fn run(&self, line: &str) -> String {
        self.command(line).succeeds()
    }

    /// Runs a command that prints a JSON list, and returns its items.
    fn list(&self, line: &str) -> Vec<Value> {
        as_list(&self.command(line).json()).to_vec()
    }

    fn write_rows(&self, period: Period) {
        let rows = rows_during(&self.rows, period);
        write_frames(&self.folder.join("rows.csv"), &rows);
    }

    /// Imports a period's rows, sets the clock to its end, and waits for the jobs that are due.
    fn import_and_run_jobs(&self, period: Period) {
        self.write_rows(period);
        self.run("import rows.csv --wait");
        for job in self.list(&format!("schedules check --now {}", period.until)) {
            self.run(&format!("jobs follow {}", as_text(&job["id"])));
        }
    }

    fn advance_to(&mut self, target_day: i64) {
        while self.today < target_day {
            self.import_and_run_jobs(days(self.today, self.today + 7));
            self.today += 7;
        }
    }

    fn log_repair(&self, turbine: &str, component: &str, repair_day: i64) {
        let at = day(repair_day);
        self.run(&format!(
            "events add repair --turbine {turbine} --component {component} --at {at}"
        ));
    }

    fn live_model(&self, turbine: &str) -> Value {
        self.command(&format!("models show --turbine {turbine}"))
            .json()
    }

    fn count_jobs_with_reason(&self, words: &str) -> usize {
        let has_reason = |job: &&Value| as_text(&job["spec"]["reason"]).contains(words);
        self.list("jobs list").iter().filter(has_reason).count()
    }

    /// The alarms of warning or above, without the findings from the comparison with peers.
    fn warnings(&self) -> Vec<Value> {
        let mut alarms = self.list("alarms list");
        alarms.retain(|alarm| alarm["severity"] != "info" && alarm["kind"] != "unlike_peers");
        alarms
    }

    /// How far a signal's values of the last week lie above the live model's means, on average.
    fn mean_residual(&self, turbine: &str, signal: &str) -> f64 {
        self.write_rows(days(self.today - 7, self.today));
        self.run("predict rows.csv --output predicted.csv");
        let residuals: Vec<f64> = read_csv(&self.folder.join("predicted.csv"))
            .iter()
            .filter(|row| row["turbine"] == turbine && row["signal"].starts_with(signal))
            .map(|row| cell_number(row, "observed") - cell_number(row, "mean"))
            .collect();
        residuals.iter().sum::<f64>() / residuals.len() as f64
    }
}

fn time(value: &Value) -> Timestamp {
    as_text(value).parse().unwrap()
}

#[test]
fn a_farm_looks_after_its_own_models_for_a_year() {
    let mut year = Year::start();
    assert_eq!(year.list("models list --stage live").len(), 3);

    year.advance_to(NEW_GENERATOR_DAY);
    let gearbox_alarm = the_slow_fault_has_raised_one_alarm(&year);
    replace_the_generator_and_close_its_alarms(&mut year);

    year.advance_to(GEARBOX_REPAIR_DAY);
    retraining_has_not_learnt_the_fault(&year, &gearbox_alarm);
    retraining_has_learnt_the_new_generator(&year);
    year.log_repair("WT01", "gearbox", GEARBOX_REPAIR_DAY);

    year.advance_to(259);
    let live_models = year.list("models list --stage live");
    a_bad_candidate_is_refused(&year, &live_models);
    the_whole_farm_rolls_back(&mut year, &live_models);

    year.advance_to(364);
    other_warnings_are_few_and_follow_no_change_of_model(&year, &gearbox_alarm);
    the_hot_transformer_was_reported_once(&year);
    each_month_had_one_retraining_from_the_first_farm_model(&year);
}

/// Returns that alarm.
fn the_slow_fault_has_raised_one_alarm(year: &Year) -> Value {
    let warnings = year.warnings();
    let [alarm] = &warnings[..] else {
        panic!("{warnings:?}")
    };
    assert_eq!(alarm["turbine"], "WT01");
    assert_eq!(alarm["component"], "gearbox");
    alarm.clone()
}

/// The new generator's extra heat depends on the load, which a new baseline cannot follow. So for
/// three weeks the operator closes its alarms as false.
fn replace_the_generator_and_close_its_alarms(year: &mut Year) {
    year.log_repair("WT02", "generator", NEW_GENERATOR_DAY);
    for week in 1..=3 {
        year.advance_to(NEW_GENERATOR_DAY + 7 * week);
        for alarm in year.list("alarms list --open --turbine WT02") {
            let id = as_text(&alarm["id"]);
            year.run(&format!("alarms close {id} --verdict false"));
        }
    }
}

fn retraining_has_not_learnt_the_fault(year: &Year, gearbox_alarm: &Value) {
    let model = year.live_model("WT01");
    let open_alarms = year.list("alarms list --open --turbine WT01");

    // The live model is newer than the alarm, and its training left out the alarm's rows.
    assert!(
        time(&model["created_at"]) > time(&gearbox_alarm["raised_at"]),
        "{model}"
    );
    let reason = as_text(&model["left_out"][0]["reason"]);
    assert_contains(reason, as_text(&gearbox_alarm["id"]));

    let still_open = open_alarms
        .iter()
        .find(|alarm| alarm["id"] == gearbox_alarm["id"])
        .unwrap();
    let history = as_list(&still_open["history"]);
    assert!(history.iter().all(|step| step["step"] != "cleared"));
    assert!(year.mean_residual("WT01", "Gearbox bearing") > 5.0);

    // The fault is 5.6 to 9.4 K, depending on the load. It ranks first in the farm, but is below
    // the critical 10 K.
    let summary = year.list("status")[0]["monitoring"].take();
    assert_eq!(summary["critical"], 0, "{summary}");
    assert_eq!(summary["stake"]["first"], "WT01 gearbox", "{summary}");
}

fn retraining_has_learnt_the_new_generator(year: &Year) {
    let reason = "The generator of WT02 was replaced";
    assert_eq!(year.count_jobs_with_reason(reason), 1);
    let residual = year.mean_residual("WT02", "Stator");
    assert!(residual.abs() < 1.5, "{residual}");
}

fn a_bad_candidate_is_refused(year: &Year, live_models: &[Value]) {
    let output = year.run("train --model tree --set model.depth=2");
    assert_contains(&output, "3 models for farm north; 0 live");
    let candidate = year.list("models list --turbine WT03").pop().unwrap();
    assert_eq!(candidate["stage"], "refused", "{candidate}");
    assert!(
        as_number(&candidate["gate"]["error_ratio"]) > 2.0,
        "{candidate}"
    );

    let version = &candidate["version"];
    let promote = format!("models promote --turbine WT03 --model-version {version}");
    assert_contains(&year.command(&promote).fails(), "has not passed the gate");
    assert_eq!(year.list("models list --stage live"), live_models);
}

fn the_whole_farm_rolls_back(year: &mut Year, models_before: &[Value]) {
    year.run("models rollback --actor ingrid --note trial");
    year.advance_to(266);

    for (turbine, model_before) in year.list("turbines list").iter().zip(models_before) {
        let version_in_use = turbine["status"]["model_version"].as_u64();
        assert!(
            version_in_use < model_before["version"].as_u64(),
            "{turbine}"
        );
    }
    let audit = year.list("audit --by ingrid");
    let rollbacks = audit.iter().filter(|entry| entry["deed"] == "roll_back");
    assert_eq!(rollbacks.count(), 3);
}

fn other_warnings_are_few_and_follow_no_change_of_model(year: &Year, gearbox_alarm: &Value) {
    let (gearbox, others): (Vec<_>, Vec<_>) = year
        .warnings()
        .into_iter()
        .partition(|alarm| alarm["id"] == gearbox_alarm["id"]);
    assert!(time(&gearbox[0]["cleared_at"]) >= day(GEARBOX_REPAIR_DAY));
    // The budget is two a year for each of the three turbines.
    assert!(others.len() <= 6, "{others:?}");

    let mut model_changes = year.list("audit");
    model_changes.retain(|entry| entry["deed"] == "promote" || entry["deed"] == "roll_back");
    for change in model_changes {
        let changed_at = time(&change["at"]);
        let soon_after = Period::new(changed_at, changed_at + Span::days(5));
        let follows_change = |alarm: &Value| {
            alarm["turbine"] == change["turbine"] && soon_after.contains(time(&alarm["raised_at"]))
        };
        assert!(!others.iter().any(follows_change), "{change}");
    }
}

/// The simulator builds WT02's transformer to run hot. Twelve retrainings must not each report it.
fn the_hot_transformer_was_reported_once(year: &Year) {
    let alarms = year.list("alarms list --turbine WT02");
    let findings = alarms
        .iter()
        .filter(|alarm| alarm["kind"] == "unlike_peers" && alarm["component"] == "transformer");
    assert_eq!(findings.count(), 1, "{alarms:?}");
}

fn each_month_had_one_retraining_from_the_first_farm_model(year: &Year) {
    assert_eq!(year.count_jobs_with_reason("The retraining was due"), 12);

    let farm_model = year.live_model("WT02")["parent"].take();
    for version in year.list("models list --turbine WT01") {
        if version["model"] == "default" {
            assert_eq!(version["parent"], farm_model);
        }
    }
    let output = year.run("models reproduce --turbine WT01");
    assert_contains(&output, "came out the same");
}
