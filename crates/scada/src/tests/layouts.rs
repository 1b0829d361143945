//! Ways to spread a farm's turbines and signals over files, rows and columns.

use super::*;

#[test]
fn one_file_for_each_turbine_reads_like_one_for_all() {
    let rows_of = |turbine: &str| {
        CLEAN
            .lines()
            .filter_map(|line| line.strip_prefix("Turbine,").or(line.strip_prefix(turbine)))
            .collect::<Vec<_>>()
            .join("\n")
    };
    let named_by_file = rows_of("A,");
    let named_in_comment = format!("# Turbine: B\n# {}", rows_of("B,"));
    let read = read(&[
        ("scada_A_2021.csv", &named_by_file),
        ("export.csv", &named_in_comment),
    ]);
    assert_eq!(read.frames, clean());
}

#[test]
fn one_column_for_each_turbine_and_signal_reads_like_one_row_each() {
    let body =
        "2021-03-14 10:00,1500.5,9.25,55,700,7,51.5\n2021-03-14 10:10,-3,2.5,,650.25,6.75,52\n";
    let signals = ["Power (kW)", "Wind speed (m/s)", "Gearbox oil temp (°C)"];
    let header = |name: &dyn Fn(&str, &str) -> String| {
        ["A", "B"]
            .map(|turbine| signals.map(|signal| name(turbine, signal)).join(","))
            .join(",")
    };
    let headers = [
        format!(
            "Time,{}",
            header(&|turbine, signal| format!("{turbine}_{signal}"))
        ),
        format!(
            "Time,{}",
            header(&|turbine, signal| signal.replace(" (", &format!(" {turbine} (")))
        ),
        format!(",A,,,B,,\nTime,{}", header(&|_, signal| signal.to_owned())),
    ];
    for header in headers {
        assert_eq!(
            read(&[("wide.csv", &format!("{header}\n{body}"))]).frames,
            clean(),
            "{header}"
        );
    }
}

#[test]
fn overlaps_are_counted_and_the_later_file_wins() {
    let later = "\
        Turbine,Time,Power (kW),Pitch\n\
        A,2021-03-14 10:00,1500.5,1\n\
        A,2021-03-14 10:10,8,2\n\
        A,2021-03-14 10:20,9,3\n\
        A,2021-03-14 10:20,10,3\n";
    let read = read(&[("a.csv", CLEAN), ("b.csv", later)]);
    assert_eq!(read.values("Power (kW)"), [1500.5, 8.0, 10.0]);
    assert_eq!(read.values("Pitch"), [1.0, 2.0, 3.0]);
    let turbine = &read.summary.turbines[0];
    assert_eq!(turbine.rows_read, 6);
    assert_eq!(turbine.rows, 3);
    assert_eq!(turbine.repeated, 3);
    assert_eq!(turbine.conflicting, 2);
    assert!(read.says("2 rows with a repeated turbine and timestamp but different values"));
}

#[test]
fn a_renamed_column_continues_in_the_first_ones_unit() {
    let read = read(&[
        ("a.csv", CLEAN),
        (
            "b.csv",
            "Turbine,Time,Active power [MW]\nA,2022-01-01 00:00,1.25\n",
        ),
    ]);
    assert_eq!(read.values("Power (kW)"), [1500.5, -3.0, 1250.0]);
}

#[test]
fn units_that_nothing_states_come_from_the_values() {
    let read = read(&[(
        "a.csv",
        "time,power,wind_speed,stator_temp\n2021-03-14 10:00,1500000,9,350\n",
    )]);
    assert_eq!(
        ["power", "wind_speed", "stator_temp"].map(|name| read.signal(name).unit.to_string()),
        ["W", "m/s", "K"]
    );
    assert!(read.says("Units taken from the size"));
}

#[test]
fn profiles_and_descriptions_give_coded_columns_their_roles() {
    let openoa = read(&[(
        "a.csv",
        "asset_id,time,WTUR_W,WMET_HorWdSpd,WMET_HorWdDirRel\n7,2021-03-14 10:00,900,8,2\n",
    )]);
    let (turbine, _) = &openoa.frames[0];
    assert_eq!(turbine.as_str(), "7");
    assert_eq!(openoa.signal("WMET_HorWdDirRel").role, Some(Role::Vane));

    let descriptions = "\
        sensor_name;statistics_type;description;unit\n\
        power_1;average;Possible grid active power;kW\n\
        power_2;average,maximum;Grid power;kW\n\
        sensor_3;average;Temperature oil in gearbox;°C\n";
    let signals = "\
        time_stamp;asset_id;id;train_test;status_type_id;power_1_avg;power_2_max;power_2_avg;sensor_3_avg\n\
        2022-01-01 00:00:00;10;0;train;0;0.5;0.6;0.4;50\n";
    let care = read(&[
        ("3.csv", signals),
        ("feature_description.csv", descriptions),
    ]);
    let monitored = ["power_1_avg", "power_2_max", "power_2_avg", "sensor_3_avg"]
        .map(|name| care.signal(name).component.as_ref().map(Component::as_str));
    assert_eq!(
        monitored,
        [None, None, Some("performance"), Some("gearbox")]
    );
}

#[test]
fn a_written_mapping_changes_nothing_and_an_edited_one_makes_any_column_a_target() {
    let text = CLEAN.replace("Wind speed (m/s)", "x 7");
    let first = read(&[("a.csv", &text)]);
    let read_again = |mapping: &str| {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, mapping).unwrap();
        read_with(
            &[("a.csv", text.as_bytes())],
            &Options {
                mapping: Some(Mapping::read(file.path())?),
                ..Options::default()
            },
        )
    };
    let signals = |read: &Read| {
        read.summary
            .columns
            .iter()
            .map(|column| column.signal.clone())
            .collect::<Vec<_>>()
    };
    let written = Mapping::write(&signals(&first));
    assert_eq!(signals(&read_again(&written).unwrap()), signals(&first));
    for edit in [
        r#""x 7" = { component = "tower" }"#,
        r#""x 7" = { component = "tower", unit = "mm/s" }"#,
    ] {
        let edited = read_again(&written.replace(r#""x 7" = {}"#, edit)).unwrap();
        assert_eq!(edited.signal("x 7").component, "tower".parse().ok());
    }
    let error = read_again("[signals]\n\"x 7\" = { role = \"breeze\" }")
        .err()
        .unwrap();
    assert!(error.message.contains("line 2"));
}
