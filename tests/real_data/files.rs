//! Reading the public files as they are published.

use super::data;
use crate::{binary::*, checks::*, farm::folder};

/// What pandas reads from a file of signals.
struct Reference {
    file: &'static str,
    rows: u64,
    first_time: &'static str,
    last_time: &'static str,
    /// The number of rows that have a value of power.
    power_count: u64,
    mean_power: f64,
    mean_wind_speed: f64,
}

const REFERENCES: [Reference; 9] = [
    Reference {
        file: "edp/signals-2016.csv.gz",
        rows: 111_627,
        first_time: "2016-01-01T00:00",
        last_time: "2016-12-31T23:50",
        power_count: 111_627,
        mean_power: 822.024_525,
        mean_wind_speed: 7.634_979,
    },
    Reference {
        file: "edp/signals-2017.csv.gz",
        rows: 107_444,
        first_time: "2017-01-01T00:00",
        last_time: "2017-08-31T23:50",
        power_count: 107_444,
        mean_power: 724.553_316,
        mean_wind_speed: 7.138_469,
    },
    Reference {
        file: "la-haute-borne/signals-2014-2015.csv.gz",
        rows: 420_480,
        first_time: "2014-01-01T00:00",
        last_time: "2015-12-31T23:50",
        power_count: 417_911,
        mean_power: 353.610_076,
        mean_wind_speed: 5.447_462,
    },
    Reference {
        file: "la-haute-borne/full-layout-sample.csv",
        rows: 9,
        first_time: "2013-01-05T20:10",
        last_time: "2013-01-11T01:10",
        power_count: 9,
        mean_power: 61.561_112,
        mean_wind_speed: 3.915_556,
    },
    Reference {
        file: "kelmarsh/Kelmarsh_1_2021_resaved.csv",
        rows: 26_064,
        first_time: "2021-01-01T00:00",
        last_time: "2021-06-30T23:50",
        power_count: 26_016,
        mean_power: 579.764_966,
        mean_wind_speed: 5.750_563,
    },
    Reference {
        file: "kelmarsh/Turbine_Data_Kelmarsh_1_2018.csv",
        rows: 300,
        first_time: "2018-01-01T00:00",
        last_time: "2018-01-03T01:50",
        power_count: 300,
        mean_power: 1_481.941_589,
        mean_wind_speed: 9.608_785,
    },
    Reference {
        file: "kelmarsh/Turbine_Data_Kelmarsh_2_2018.csv",
        rows: 300,
        first_time: "2018-01-01T00:00",
        last_time: "2018-01-03T01:50",
        power_count: 300,
        mean_power: 1_555.452_807,
        mean_wind_speed: 9.699_889,
    },
    Reference {
        file: "kelmarsh/Turbine_Data_Kelmarsh_3_2018.csv",
        rows: 400,
        first_time: "2018-01-01T00:00",
        last_time: "2018-01-03T18:30",
        power_count: 400,
        mean_power: 1_464.075_121,
        mean_wind_speed: 9.730_843,
    },
    Reference {
        file: "kelmarsh/Turbine_Data_Kelmarsh_4_2018.csv",
        rows: 400,
        first_time: "2018-01-01T00:00",
        last_time: "2018-01-03T18:30",
        power_count: 400,
        mean_power: 1_633.092_716,
        mean_wind_speed: 10.706_776,
    },
];

#[test]
#[ignore = "needs ROTORWATCH_DATA"]
fn every_signal_file_agrees_with_pandas() {
    for expected in REFERENCES {
        let file = expected.file;
        let inspection = rotorwatch(&data(), &format!("inspect {file}")).json();

        let turbines = as_list(&inspection["turbines"]);
        let rows_read: u64 = turbines
            .iter()
            .map(|turbine| {
                turbine["rows"].as_u64().unwrap() + turbine["repeated"].as_u64().unwrap()
            })
            .sum();
        assert_eq!(rows_read, expected.rows, "{file}");

        // The first 16 characters give a time to the minute.
        let times = |field: &'static str| {
            turbines
                .iter()
                .map(move |turbine| &as_text(&turbine[field])[..16])
        };
        assert_eq!(times("first").min(), Some(expected.first_time), "{file}");
        assert_eq!(times("last").max(), Some(expected.last_time), "{file}");

        let signals = as_list(&inspection["signals"]);
        let signal = |role: &str| {
            signals
                .iter()
                .find(|signal| signal["role"] == role)
                .unwrap()
        };
        let power_error = as_number(&signal("power")["mean"]) - expected.mean_power;
        let wind_error = as_number(&signal("wind_speed")["mean"]) - expected.mean_wind_speed;
        assert_eq!(signal("power")["count"], expected.power_count, "{file}");
        assert!(power_error.abs() < 1e-6, "{file}");
        assert!(wind_error.abs() < 1e-6, "{file}");
    }
}

#[test]
#[ignore = "needs ROTORWATCH_DATA"]
fn every_other_file_is_read_as_what_it_is() {
    let cases = [
        ("edp/failures.csv", "logbook", 23),
        ("edp/failures-2016.xlsx", "logbook", 16),
        ("edp/costs.csv", "costs", 5),
        ("la-haute-borne/assets.csv", "assets", 4),
        ("la-haute-borne/columns.csv", "descriptions", 33),
        ("kelmarsh/Status_Kelmarsh_1_2021.csv", "status_log", 5084),
        (
            "kelmarsh/Status_all_2016-2022.parquet",
            "status_log",
            385_133,
        ),
        ("kelmarsh/Kelmarsh_WT_static.csv", "assets", 6),
        ("care/event_info.csv", "logbook", 22),
        ("care/feature_description.csv", "descriptions", 54),
    ];
    for (file, kind, rows) in cases {
        let inspection = rotorwatch(&data(), &format!("inspect {file}")).json();
        assert_eq!(inspection["files"][0]["kind"], kind, "{file}");
        assert_eq!(inspection["files"][0]["rows"], rows, "{file}");
    }
}

#[test]
#[ignore = "needs ROTORWATCH_DATA"]
fn one_kelmarsh_turbine_runs_with_its_status_log() {
    let out = folder("kelmarsh");
    let files = "Kelmarsh_1_2021_resaved.csv --events Status_Kelmarsh_1_2021.csv \
                 --assets Kelmarsh_WT_static.csv";
    rotorwatch(&data().join("kelmarsh"), &format!("run {files} --out"))
        .arg(&out)
        .succeeds();

    let predictions = read_predictions(&out.join("predictions.parquet"));
    let power = &predictions[&("Kelmarsh_1".to_owned(), "Power (kW)".to_owned())];
    let squared_errors = power
        .values()
        .map(|[observed, mean, _]| (observed - mean).powi(2));
    let rmse = (squared_errors.sum::<f32>() / power.len() as f32).sqrt();
    assert!(power.len() > 5000, "{} rows", power.len());
    assert!(rmse < 40.0, "{rmse} kW");
    let server = Server::start(&out, "all", "--data-dir state");
    let row_counts = &server.command(&out, "models list").json()[0]["rows"];
    assert!(
        row_counts["before_outage"].as_u64() > Some(1000),
        "{row_counts}"
    );
    assert!(
        row_counts["logged_warning"].as_u64() > Some(0),
        "{row_counts}"
    );
}

#[test]
#[ignore = "needs ROTORWATCH_DATA"]
fn with_numbers_for_headers_the_inputs_are_still_found_and_marked_as_guesses() {
    // Each file, with its columns of power, wind speed and outdoor temperature.
    let cases = [
        (
            "edp/signals-2016.csv.gz",
            ["Grd_Prod_Pwr_Avg", "Amb_WindSpeed_Avg", "Amb_Temp_Avg"],
        ),
        (
            "edp/signals-2017.csv.gz",
            ["Grd_Prod_Pwr_Avg", "Amb_WindSpeed_Avg", "Amb_Temp_Avg"],
        ),
        (
            "la-haute-borne/signals-2014-2015.csv.gz",
            ["P_avg", "Ws_avg", "Ot_avg"],
        ),
        (
            "la-haute-borne-thermal/signals.csv.gz",
            ["P_avg", "Ws_avg", "Ot_avg"],
        ),
    ];
    let folder = folder("numbered-headers");
    for (file, expected) in cases {
        let compressed = std::fs::File::open(data().join(file)).unwrap();
        let text = std::io::read_to_string(flate2::read::GzDecoder::new(compressed)).unwrap();
        let (header, rows) = text.split_once('\n').unwrap();
        let names: Vec<&str> = header.trim_end().split(',').collect();
        let numbered: Vec<String> = (1..=names.len())
            .map(|number| format!("c{number}"))
            .collect();
        std::fs::write(
            folder.join("export.csv"),
            format!("{}\n{rows}", numbered.join(",")),
        )
        .unwrap();

        let inspection = rotorwatch(&folder, "inspect export.csv").json();

        let original = rotorwatch(&data(), &format!("inspect {file}")).json();
        assert_eq!(inspection["turbines"], original["turbines"]);

        let signals = as_list(&inspection["signals"]);
        let guessed = ["power", "wind_speed", "ambient_temperature"].map(|role| {
            let signal = signals
                .iter()
                .find(|signal| signal["role"] == role && signal["guessed"] == true)
                .unwrap();
            let position = numbered.iter().position(|name| signal["column"] == **name);
            names[position.unwrap()]
        });
        assert_eq!(guessed, expected, "{file}");

        let guesses = inspection["watched"]["guesses"].as_array().unwrap();
        for line in [r#"turbine = "c1""#, r#"time = "c2""#] {
            assert!(
                guesses.iter().any(|guess| guess["mapping_line"] == line),
                "{file}: {line}"
            );
        }
    }
}
