use super::data;
use crate::{binary::*, farm::folder};

#[test]
#[ignore = "needs ROTORWATCH_DATA"]
fn every_signal_file_agrees_with_pandas() {
    // File, rows, first and last time, then the count and the mean of power, and the mean of wind speed.
    let cases = [
        (
            "edp/signals-2016.csv.gz",
            111_627,
            "2016-01-01T00:00",
            "2016-12-31T23:50",
            111_627,
            822.024_525,
            7.634_979,
        ),
        (
            "edp/signals-2017.csv.gz",
            107_444,
            "2017-01-01T00:00",
            "2017-08-31T23:50",
            107_444,
            724.553_316,
            7.138_469,
        ),
        (
            "la-haute-borne/signals-2014-2015.csv.gz",
            420_480,
            "2014-01-01T00:00",
            "2015-12-31T23:50",
            417_911,
            353.610_076,
            5.447_462,
        ),
        (
            "la-haute-borne/full-layout-sample.csv",
            9,
            "2013-01-05T20:10",
            "2013-01-11T01:10",
            9,
            61.561_112,
            3.915_556,
        ),
        (
            "kelmarsh/Kelmarsh_1_2021_resaved.csv",
            26_064,
            "2021-01-01T00:00",
            "2021-06-30T23:50",
            26_016,
            579.764_966,
            5.750_563,
        ),
        (
            "kelmarsh/Turbine_Data_Kelmarsh_1_2018.csv",
            300,
            "2018-01-01T00:00",
            "2018-01-03T01:50",
            300,
            1_481.941_589,
            9.608_785,
        ),
        (
            "kelmarsh/Turbine_Data_Kelmarsh_2_2018.csv",
            300,
            "2018-01-01T00:00",
            "2018-01-03T01:50",
            300,
            1_555.452_807,
            9.699_889,
        ),
        (
            "kelmarsh/Turbine_Data_Kelmarsh_3_2018.csv",
            400,
            "2018-01-01T00:00",
            "2018-01-03T18:30",
            400,
            1_464.075_121,
            9.730_843,
        ),
        (
            "kelmarsh/Turbine_Data_Kelmarsh_4_2018.csv",
            400,
            "2018-01-01T00:00",
            "2018-01-03T18:30",
            400,
            1_633.092_716,
            10.706_776,
        ),
    ];
    for (file, rows, first, last, count, power, wind) in cases {
        let found = rotorwatch(&data(), &format!("inspect {file}")).json();
        let turbines = found["turbines"].as_array().unwrap();
        let times = |field: &'static str| {
            turbines
                .iter()
                .map(move |turbine| &turbine[field].as_str().unwrap()[..16])
        };
        let read: u64 = turbines
            .iter()
            .map(|turbine| {
                turbine["rows"].as_u64().unwrap() + turbine["repeated"].as_u64().unwrap()
            })
            .sum();
        assert_eq!(
            (read, times("first").min(), times("last").max()),
            (rows, Some(first), Some(last)),
            "{file}"
        );
        let of = |role: &str| {
            found["signals"]
                .as_array()
                .unwrap()
                .iter()
                .find(|signal| signal["role"] == role)
                .unwrap()
                .clone()
        };
        let near = |role: &str, mean: f64| (of(role)["mean"].as_f64().unwrap() - mean).abs() < 1e-6;
        assert!(
            of("power")["count"] == count && near("power", power) && near("wind_speed", wind),
            "{file}"
        );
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
        let found = rotorwatch(&data(), &format!("inspect {file}")).json();
        assert_eq!(
            (&found["files"][0]["kind"], &found["files"][0]["rows"]),
            (&kind.into(), &rows.into()),
            "{file}"
        );
    }
}

#[test]
#[ignore = "needs ROTORWATCH_DATA"]
fn one_kelmarsh_turbine_runs_with_its_status_log() {
    let out = folder("kelmarsh");
    let files = "Kelmarsh_1_2021_resaved.csv --events Status_Kelmarsh_1_2021.csv --assets Kelmarsh_WT_static.csv";
    rotorwatch(&data().join("kelmarsh"), &format!("run {files} --out"))
        .arg(&out)
        .succeeds();
    let predictions = read_predictions(&out.join("predictions.parquet"));
    let power = &predictions[&("Kelmarsh_1".to_owned(), "Power (kW)".to_owned())];
    let rmse = (power
        .values()
        .map(|[observed, mean, _]| (observed - mean).powi(2))
        .sum::<f32>()
        / power.len() as f32)
        .sqrt();
    assert!(
        power.len() > 5000 && rmse < 40.0,
        "{} rows, {rmse} kW",
        power.len()
    );
    let server = Server::start(&out, "all", "--data-dir state");
    let rows = &server.client(&out, "models list").json()[0]["rows"];
    assert!(
        rows["before_outage"].as_u64() > Some(1000) && rows["logged_warning"].as_u64() > Some(0),
        "{rows}"
    );
}

#[test]
#[ignore = "needs ROTORWATCH_DATA"]
fn with_numbers_for_headers_the_inputs_are_still_found_and_marked_as_guesses() {
    // The file, and its columns of power, wind speed and outdoor temperature.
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

        let found = rotorwatch(&folder, "inspect export.csv").json();
        assert_eq!(
            found["turbines"],
            rotorwatch(&data(), &format!("inspect {file}")).json()["turbines"]
        );
        let signals = found["signals"].as_array().unwrap();
        let guessed = ["power", "wind_speed", "ambient_temperature"].map(|role| {
            let signal = signals
                .iter()
                .find(|signal| signal["role"] == role && signal["guessed"] == true)
                .unwrap();
            names[numbered
                .iter()
                .position(|name| signal["column"] == **name)
                .unwrap()]
        });
        assert_eq!(guessed, expected, "{file}");
        let guesses = found["watched"]["guesses"].as_array().unwrap();
        for line in [r#"turbine = "c1""#, r#"time = "c2""#] {
            assert!(
                guesses.iter().any(|guess| guess["mapping_line"] == line),
                "{file}: {line}"
            );
        }
    }
}
