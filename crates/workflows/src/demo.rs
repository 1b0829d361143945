//! The demo: a run on a simulated farm with planted faults.

use std::path::Path;

use anyhow::Result;
use async_recursion::async_recursion as compiled_once;
use rotorwatch_domain::{AlarmKind, Component, Period, Recipe, Span, Timestamp};
use rotorwatch_learn::DeviceChoice;
use rotorwatch_simulate::{Effect, Fault, Simulation};

use crate::{
    Observer,
    input::InputFiles,
    planted::PlantedFault,
    recipes::TrainingSetup,
    results::{OutputFolder, RunResults},
    retraining::Retraining,
    run::FarmRun,
    trial::Trial,
};

pub const TURBINES: usize = 6;
const START_DATE: &str = "2024-01-01";
/// A year to learn from, and half a year to monitor.
const DAYS: i64 = 548;
const DATA_FILE: &str = "simulated-scada.csv";

fn planted_faults(start: Timestamp) -> Vec<PlantedFault> {
    let days = |range: std::ops::Range<i64>| {
        Period::new(
            start + Span::days(range.start),
            start + Span::days(range.end),
        )
    };
    let heat = |component, kelvin| Effect::Heat { component, kelvin };
    let component = |name: &str| name.parse().unwrap_or_else(|_| Component::other());

    vec![
        PlantedFault {
            description: "Transformer cooling fades: 15 K over 40 days",
            component: component("transformer"),
            fault: Fault {
                turbine: 3,
                effect: heat("transformer", 15.0),
                period: days(385..430),
                growth: Span::days(40),
            },
        },
        PlantedFault {
            description: "Outdoor thermometer reads 7 K low",
            component: Component::instruments(),
            fault: Fault {
                turbine: 5,
                effect: Effect::SensorBias {
                    signal: "Ambient temperature (°C)",
                    by: -7.0,
                },
                period: days(410..430),
                growth: Span::ROW,
            },
        },
        PlantedFault {
            description: "Blades foul: 10% of power over 30 days",
            component: Component::performance(),
            fault: Fault {
                turbine: 0,
                effect: Effect::PowerLoss(0.1),
                period: days(440..490),
                growth: Span::days(30),
            },
        },
        PlantedFault {
            description: "Yaw drive fails for two days",
            component: Component::yaw(),
            fault: Fault {
                turbine: 2,
                effect: Effect::StuckNacelle,
                period: days(470..472),
                growth: Span::ROW,
            },
        },
        PlantedFault {
            description: "Gearbox wears: 8 K over 60 days",
            component: component("gearbox"),
            fault: Fault {
                turbine: 1,
                effect: heat("gearbox", 8.0),
                period: days(490..590),
                growth: Span::days(60),
            },
        },
        PlantedFault {
            description: "Generator fan fails: 30 K at once",
            component: component("generator"),
            fault: Fault {
                turbine: 4,
                effect: heat("generator", 30.0),
                period: days(541..641),
                growth: Span::ROW,
            },
        },
    ]
}

/// Simulates the farm into a CSV file among the results, and returns the run on that file.
#[compiled_once(?Send)]
pub async fn prepare(
    output_path: &Path,
    seed: u64,
    device: DeviceChoice,
    observer: &dyn Observer,
) -> Result<FarmRun> {
    let start = START_DATE.parse()?;
    let folder = OutputFolder::for_run(output_path)?;

    let faults = planted_faults(start);
    let simulation = Simulation {
        turbines: TURBINES,
        start,
        days: DAYS,
        seed,
        faults: faults.iter().map(|planted| planted.fault.clone()).collect(),
    };
    let data_file = folder.staged(DATA_FILE);
    write_export(&simulation, &data_file)?;
    let dataset = InputFiles::single(data_file).read(observer).await?;

    Ok(FarmRun {
        trial: Trial {
            farm: "Simulated farm".parse()?,
            train_from: None,
            train_until: None,
            alarm_budget: None,
            device,
        },
        setup: TrainingSetup::new(Recipe::default(), seed, None)?,
        retraining: Retraining::default(),
        reporting: None,
        planted_faults: Some(faults),
        dataset,
        folder,
    })
}

/// Writes the rows as an operator's export, so that the demo takes the same path as real files.
fn write_export(simulation: &Simulation, path: &Path) -> Result<()> {
    let mut file = csv::Writer::from_path(path)?;

    let mut header = vec!["Turbine".to_owned(), "Time".to_owned()];
    let signals = rotorwatch_simulate::signals();
    header.extend(signals.iter().map(|signal| signal.name.to_string()));
    file.write_record(header)?;

    for (turbine, frame) in simulation.rows()? {
        for (row, time) in frame.times().iter().enumerate() {
            let columns = frame.columns().iter();
            let values: Vec<f32> = columns.map(|(_, column)| column[row]).collect();
            file.serialize((turbine.as_str(), time, values))?;
        }
    }
    Ok(file.flush()?)
}

/// What the demo's alarms were about.
pub struct AlarmCounts {
    pub faults_found: usize,
    /// The alarms that say that a part is unlike the same part on the other turbines.
    pub unlike_peers: usize,
    pub other_warnings: usize,
}

impl AlarmCounts {
    pub fn of(results: &RunResults) -> Self {
        let planted = results.planted.iter();
        let faults_found = planted.filter(|fault| fault.found.is_some()).count();

        let alarms = &results.alarms;
        let unlike_peers = alarms
            .iter()
            .filter(|alarm| alarm.kind == AlarmKind::UnlikePeers)
            .count();
        let warnings = alarms
            .iter()
            .filter(|alarm| alarm.warns_of_incident())
            .count();
        Self {
            faults_found,
            unlike_peers,
            other_warnings: warnings.saturating_sub(faults_found + unlike_peers),
        }
    }
}
