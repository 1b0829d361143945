use std::path::{Path, PathBuf};

use anyhow::Result;
use rotorwatch_domain::{Alarm, AlarmKind, Component, Period, Recipe, Span, Timestamp, counted};
use rotorwatch_report::Planted;
use rotorwatch_simulate::{Effect, Fault, Simulation, turbine_name};

use super::run;
use crate::{
    choice::Chosen,
    device::DeviceFlag,
    input::Input,
    output::{self, say},
    replay::Replay,
    results::Folder,
    trial::Ground,
};

const TURBINES: usize = 6;
const START: &str = "2024-01-01";
/// A year to learn from, and half a year to monitor.
const DAYS: i64 = 548;
const DATA_FILE: &str = "simulated-scada.csv";

#[derive(clap::Args)]
pub(super) struct Demo {
    /// Where to put the simulated data and the results
    #[arg(long, value_name = "DIR", default_value = "rotorwatch-demo")]
    out: PathBuf,
    /// Another seed gives other weather and other turbines
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    #[command(flatten)]
    device: DeviceFlag,
}

/// Each fault, the component that an alarm about it names, and what it is in words.
fn faults(start: Timestamp) -> Vec<(Fault, Component, &'static str)> {
    let fault = |turbine, effect, from: i64, lasts: Span, growth: Span| {
        let from = start + Span::days(from);
        Fault {
            turbine,
            effect,
            period: Period::new(from, from + lasts),
            growth,
        }
    };
    let heat = |turbine, component: &'static str, kelvin, from, lasts, growth| {
        (
            fault(
                turbine,
                Effect::Heat { component, kelvin },
                from,
                Span::days(lasts),
                growth,
            ),
            component.parse().unwrap_or_else(|_| Component::other()),
        )
    };
    let thermometer = Effect::SensorBias {
        signal: "Ambient temperature (°C)",
        by: -7.0,
    };
    let planted = [
        (
            heat(3, "transformer", 15.0, 385, 45, Span::days(40)),
            "Transformer cooling fades: 15 K over 40 days",
        ),
        (
            (
                fault(5, thermometer, 410, Span::days(20), Span::ROW),
                Component::instruments(),
            ),
            "Outdoor thermometer reads 7 K low",
        ),
        (
            (
                fault(
                    0,
                    Effect::PowerLoss(0.1),
                    440,
                    Span::days(50),
                    Span::days(30),
                ),
                Component::performance(),
            ),
            "Blades foul: 10% of power over 30 days",
        ),
        (
            (
                fault(2, Effect::StuckNacelle, 470, Span::days(2), Span::ROW),
                Component::yaw(),
            ),
            "Yaw drive fails for two days",
        ),
        (
            heat(1, "gearbox", 8.0, 490, 100, Span::days(60)),
            "Gearbox wears: 8 K over 60 days",
        ),
        (
            heat(4, "generator", 30.0, 541, 100, Span::ROW),
            "Generator fan fails: 30 K at once",
        ),
    ];
    planted
        .into_iter()
        .map(|((fault, component), description)| (fault, component, description))
        .collect()
}

impl Demo {
    pub(super) async fn run(self) -> Result<()> {
        let start = START.parse()?;
        let folder = Folder::open(&self.out)?;
        let faults = faults(start);
        let simulation = Simulation {
            turbines: TURBINES,
            start,
            days: DAYS,
            seed: self.seed,
            faults: faults.iter().map(|(fault, ..)| fault.clone()).collect(),
        };
        write_rows(&simulation, &folder.staged(DATA_FILE))?;
        let dataset = Input::of(vec![folder.staged(DATA_FILE)]).read().await?;

        let planted = |alarms: &[Alarm]| -> Option<Vec<Planted>> {
            let outcomes = faults.iter().map(|(fault, component, description)| {
                let turbine = turbine_name(fault.turbine).ok()?;
                let about = |alarm: &&Alarm| {
                    alarm.turbine == turbine && alarm.component == *component && alarm.is_warning()
                };
                let found = alarms
                    .iter()
                    .filter(about)
                    .map(|alarm| alarm.raised_at)
                    .filter(|&raised| fault.period.contains(raised))
                    .min();
                Some(Planted {
                    turbine,
                    description: (*description).to_owned(),
                    from: fault.period.from,
                    found,
                })
            });
            outcomes.collect()
        };
        let alarms = run::whole_job(
            &Ground::usual("Simulated farm".parse()?, self.device),
            &Replay::default(),
            &Chosen::new(Recipe::default(), self.seed, None)?,
            None,
            dataset,
            folder,
            &planted,
        )
        .await?;

        let planted = planted(&alarms).unwrap_or_default();
        let found = planted.iter().filter(|fault| fault.found.is_some()).count();
        say(format_args!(
            "This data is simulated: {TURBINES} turbines for 18 months, with {} faults planted after the first year.",
            planted.len()
        ))?;
        say("")?;
        let rows = planted.iter().map(|fault| {
            [
                fault.turbine.to_string(),
                fault.description.clone(),
                fault.from.date(),
                fault.outcome(),
            ]
        });
        output::table(["turbine", "planted fault", "from", "outcome"], rows)?;
        let standing = alarms
            .iter()
            .filter(|alarm| alarm.kind == AlarmKind::UnlikePeers)
            .count();
        let others = alarms
            .iter()
            .filter(|alarm| alarm.is_warning())
            .count()
            .saturating_sub(found + standing);
        say("")?;
        say(format_args!(
            "Found {found} of {}, and raised {}.",
            planted.len(),
            counted(others, "other warning")
        ))?;
        if standing > 0 {
            say(format_args!(
                "No two of the turbines are built alike, and it reports {} as unlike the same part on the others.",
                counted(standing, "part")
            ))?;
        }
        run::print_whereabouts(&self.out)
    }
}

/// As an operator's export, so that the demo takes the same path as real files.
fn write_rows(simulation: &Simulation, path: &Path) -> Result<()> {
    let mut file = csv::Writer::from_path(path)?;
    file.write_record(
        ["Turbine", "Time"].map(str::to_owned).into_iter().chain(
            rotorwatch_simulate::signals()
                .iter()
                .map(|signal| signal.name.to_string()),
        ),
    )?;
    for (turbine, rows) in simulation.rows()? {
        for (row, time) in rows.times().iter().enumerate() {
            file.serialize((
                turbine.as_str(),
                time,
                rows.columns()
                    .iter()
                    .map(|(_, values)| values[row])
                    .collect::<Vec<f32>>(),
            ))?;
        }
    }
    Ok(file.flush()?)
}
