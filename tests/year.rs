//! A simulated year through the real services, a week at a time, on a clock that the test sets.

use rotorwatch_domain::{Frame, Period, Span, Timestamp, TurbineId};
use rotorwatch_simulate::Simulation;
use serde_json::Value;

use crate::{binary::*, farm::*};

const PORTFOLIO: &str = "
[farms.north]
timezone = 'Europe/Oslo'
retrain = '0 3 1 * *'
triggers = ['new_turbine', 'replacement']
window_days = 500
seed = 5
";
/// WT01's gearbox fails slowly between these days, and is then repaired.
const GEARBOX: (i64, i64) = (30, 196);
/// WT02 gets a generator that runs hotter, so soon before a monthly retraining that this cannot learn it.
const NEW_GENERATOR: i64 = 119;

struct Year {
    folder: std::path::PathBuf,
    server: Server,
    rows: Vec<(TurbineId, Frame)>,
    today: i64,
}

impl Year {
    fn start() -> Self {
        let faults = vec![
            heat(
                0,
                "gearbox",
                7.5,
                Period::new(day(GEARBOX.0), day(GEARBOX.1)),
                Span::days(90),
            ),
            heat(
                1,
                "generator",
                7.0,
                Period::new(day(NEW_GENERATOR), day(999)),
                Span::ROW,
            ),
        ];
        let folder = folder("year");
        let rows = Simulation {
            turbines: 3,
            start: day(-364),
            days: 728,
            seed: 2,
            faults,
        }
        .rows()
        .unwrap();
        std::fs::write(folder.join("portfolio.toml"), PORTFOLIO).unwrap();
        let year = Self {
            server: Server::start(&folder, "all", "--manual-clock"),
            folder,
            rows,
            today: 0,
        };
        year.ask(&format!("schedules check --now {}", day(0)));
        year.ask("apply portfolio.toml");
        year.play(before(day(0)));
        year
    }

    fn command(&self, line: &str) -> std::process::Command {
        self.server.client(&self.folder, line)
    }

    fn ask(&self, line: &str) -> Vec<Value> {
        self.command(line).json().as_array().unwrap().clone()
    }

    fn write(&self, period: Period) {
        let rows: Vec<_> = self
            .rows
            .iter()
            .map(|(turbine, rows)| (turbine.clone(), rows.during(period)))
            .collect();
        write_frames(&self.folder.join("rows.csv"), &rows);
    }

    fn play(&self, period: Period) {
        self.write(period);
        self.command("import rows.csv --wait").succeeds();
        for job in self.ask(&format!("schedules check --now {}", period.until)) {
            self.command(&format!("jobs follow {}", job["id"].as_str().unwrap()))
                .succeeds();
        }
    }

    fn go_to(&mut self, goal: i64) {
        while self.today < goal {
            self.play(Period::new(day(self.today), day(self.today + 7)));
            self.today += 7;
        }
    }

    fn live(&self, turbine: &str) -> Value {
        self.command(&format!("models show --turbine {turbine}"))
            .json()
    }

    /// The warnings about what has changed since training.
    fn warnings(&self) -> Vec<Value> {
        let is_warning =
            |alarm: &Value| alarm["severity"] != "info" && alarm["kind"] != "unlike_peers";
        self.ask("alarms list")
            .into_iter()
            .filter(is_warning)
            .collect()
    }

    /// How far the last week's values of a signal lie above what the live model expects.
    fn excess(&self, turbine: &str, signal: &str) -> f64 {
        self.write(Period::new(day(self.today - 7), day(self.today)));
        self.command("predict rows.csv --output predicted.csv")
            .succeeds();
        let rows = read_csv(&self.folder.join("predicted.csv"));
        let own = rows
            .iter()
            .filter(|row| row["turbine"] == turbine && row["signal"].starts_with(signal));
        let errors: Vec<f64> = own
            .map(|row| {
                row["observed"].parse::<f64>().unwrap() - row["mean"].parse::<f64>().unwrap()
            })
            .collect();
        errors.iter().sum::<f64>() / errors.len() as f64
    }
}

fn time(value: &Value) -> Timestamp {
    value.as_str().unwrap().parse().unwrap()
}

#[test]
fn a_farm_looks_after_its_own_models_for_a_year() {
    let mut year = Year::start();
    assert_eq!(year.ask("models list --stage live").len(), 3);

    // The slow fault raises one alarm, which outlasts retrainings that do not learn it.
    year.go_to(NEW_GENERATOR);
    let [alarm] = &year.warnings()[..] else {
        panic!("{:?}", year.warnings())
    };
    assert_eq!(
        [&alarm["turbine"], &alarm["component"]],
        ["WT01", "gearbox"]
    );
    year.command(&format!(
        "events add repair --turbine WT02 --component generator --at {}",
        day(NEW_GENERATOR)
    ))
    .succeeds();
    // The new part's heat follows the load, which a new baseline cannot. The operator says that this is no fault.
    for week in 1..=3 {
        year.go_to(NEW_GENERATOR + 7 * week);
        for own in year.ask("alarms list --open --turbine WT02") {
            year.command(&format!(
                "alarms close {} --verdict false",
                own["id"].as_str().unwrap()
            ))
            .succeeds();
        }
    }
    year.go_to(GEARBOX.1);
    let live = year.live("WT01");
    let open = year.ask("alarms list --open --turbine WT01");
    assert!(
        time(&live["created_at"]) > time(&alarm["raised_at"]),
        "{live}"
    );
    assert!(
        live["left_out"][0]["reason"]
            .as_str()
            .unwrap()
            .contains(alarm["id"].as_str().unwrap()),
        "{live}"
    );
    assert!(open.iter().any(|own| {
        own["id"] == alarm["id"]
            && own["history"]
                .as_array()
                .unwrap()
                .iter()
                .all(|step| step["step"] != "cleared")
    }));
    assert!(year.excess("WT01", "Gearbox bearing") > 5.0);
    // The fault is 5.6 to 9.4 K, by the load, so it is first in the farm but short of the critical 10 K.
    let summary = year.ask("status")[0]["monitoring"].take();
    assert!(
        summary["critical"] == 0 && summary["stake"]["first"] == "WT01 gearbox",
        "{summary}"
    );

    // The new generator called for a training, and is the new normal.
    let reasons = |year: &Year, words: &str| {
        year.ask("jobs list")
            .iter()
            .filter(|job| job["spec"]["reason"].as_str().unwrap().contains(words))
            .count()
    };
    assert_eq!(reasons(&year, "The generator of WT02 was replaced"), 1);
    assert!(
        year.excess("WT02", "Stator").abs() < 1.5,
        "{}",
        year.excess("WT02", "Stator")
    );
    year.command(&format!(
        "events add repair --turbine WT01 --component gearbox --at {}",
        day(GEARBOX.1)
    ))
    .succeeds();

    // A bad candidate is refused, with the reason.
    year.go_to(259);
    let live = year.ask("models list --stage live");
    assert!(
        year.command("train --model tree --set model.depth=2")
            .succeeds()
            .contains("3 models for farm north; 0 live")
    );
    let bad = year.ask("models list --turbine WT03").pop().unwrap();
    assert!(
        bad["stage"] == "refused" && bad["gate"]["error_ratio"].as_f64().unwrap() > 2.0,
        "{bad}"
    );
    assert!(
        year.command(&format!(
            "models promote --turbine WT03 --model-version {}",
            bad["version"]
        ))
        .fails()
        .contains("has not passed the gate")
    );
    assert_eq!(year.ask("models list --stage live"), live);

    // The whole farm goes back a version, and is monitored by those.
    year.command("models rollback --actor ingrid --note trial")
        .succeeds();
    year.go_to(266);
    for (turbine, newer) in year.ask("turbines list").iter().zip(&live) {
        assert!(
            turbine["status"]["model_version"].as_u64() < newer["version"].as_u64(),
            "{turbine}"
        );
    }
    assert_eq!(
        year.ask("audit --by ingrid")
            .iter()
            .filter(|entry| entry["deed"] == "roll_back")
            .count(),
        3
    );

    // Other warnings stay within the budget of two a year for each turbine, and none follows a change of model.
    year.go_to(364);
    let (gearbox, others): (Vec<_>, Vec<_>) = year
        .warnings()
        .into_iter()
        .partition(|own| own["id"] == alarm["id"]);
    assert!(
        time(&gearbox[0]["cleared_at"]) >= day(GEARBOX.1) && others.len() <= 6,
        "{others:?}"
    );
    for change in year
        .ask("audit")
        .iter()
        .filter(|entry| entry["deed"] == "promote" || entry["deed"] == "roll_back")
    {
        let after = Period::new(time(&change["at"]), time(&change["at"]) + Span::days(5));
        assert!(
            !others.iter().any(|own| own["turbine"] == change["turbine"]
                && after.contains(time(&own["raised_at"]))),
            "{change}"
        );
    }

    // The simulator builds WT02's transformer to run hot, and twelve retrainings have not said so again.
    let findings = year.ask("alarms list --turbine WT02");
    let is_that_finding =
        |alarm: &&Value| alarm["kind"] == "unlike_peers" && alarm["component"] == "transformer";
    assert_eq!(
        findings.iter().filter(is_that_finding).count(),
        1,
        "{findings:?}"
    );

    // Each month had its one job, and all used the first farm model.
    assert_eq!(reasons(&year, "The retraining was due"), 12);
    let versions = year.ask("models list --turbine WT01");
    assert!(
        versions
            .iter()
            .filter(|own| own["model"] == "default")
            .all(|own| own["parent"] == year.live("WT02")["parent"])
    );
    assert!(
        year.command("models reproduce --turbine WT01")
            .succeeds()
            .contains("came out the same")
    );
}
