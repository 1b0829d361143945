//! The order of day and month, time zones, and resampling.

use super::*;

/// Reads one row for each time, with powers 1, 2, 3 and so on.
fn read_times(header: &str, times: &[&str], options: Options) -> Result<Read> {
    let rows: String = times
        .iter()
        .enumerate()
        .map(|(index, time)| format!("{time},{}\n", index + 1))
        .collect();
    read_with(
        &[("a.csv", format!("{header},Power (kW)\n{rows}").as_bytes())],
        &options,
    )
}

fn paris() -> Options {
    Options {
        timezone: "Europe/Paris".parse().ok(),
        ..Options::default()
    }
}

#[test]
fn the_whole_column_decides_between_day_and_month() {
    let first_date = |times: &[&str], date_format: Option<&str>| {
        let options = Options {
            date_format: date_format.map(|format| format.parse().unwrap()),
            ..Options::default()
        };
        read_times("Time", times, options).map(|read| read.first_frame().times()[0].format_date())
    };

    let day_first = first_date(&["02/03/2021 10:00", "13/03/2021 10:00"], None);
    assert_eq!(day_first.unwrap(), "2021-03-02");
    let month_first = first_date(&["02/03/2021 10:00", "03/13/2021 10:00"], None);
    assert_eq!(month_first.unwrap(), "2021-02-03");

    let unsure = first_date(&["02/03/2021 10:00", "07/03/2021 10:00"], None).unwrap_err();
    assert!(unsure.message.contains("line 2"), "{unsure}");
    assert!(unsure.message.contains("--date-format"), "{unsure}");

    let by_order = first_date(&["02/03/2021 10:00"], Some("month-first"));
    assert_eq!(by_order.unwrap(), "2021-02-03");
    let by_pattern = first_date(&["2021|062|10h00"], Some("%Y|%j|%Hh%M"));
    assert_eq!(by_pattern.unwrap(), "2021-03-03");

    let mixed = first_date(&["02/13/2021 10:00", "13/02/2021 10:00"], None).unwrap_err();
    let cause =
        r#"line 3: "13/02/2021 10:00" cannot be month-first as line 2 is; pass --date-format"#;
    assert!(mixed.message.ends_with(cause), "{mixed}");
}

#[test]
fn both_changes_of_daylight_saving_are_read() {
    let spring = read_times("Time", &["2021-03-28 01:50", "2021-03-28 03:00"], paris()).unwrap();
    assert_eq!(spring.times(), ["28 00:50", "28 01:00"]);

    let autumn = [
        "2021-10-31 01:50",
        "2021-10-31 02:00",
        "2021-10-31 02:50",
        "2021-10-31 02:00",
        "2021-10-31 02:50",
        "2021-10-31 03:00",
    ];
    let read = read_times("Time (Europe/Paris)", &autumn, Options::default()).unwrap();
    assert_eq!(
        read.times(),
        [
            "30 23:50", "31 00:00", "31 00:50", "31 01:00", "31 01:50", "31 02:00"
        ]
    );

    let backwards = read_times(
        "Time",
        &autumn.into_iter().rev().collect::<Vec<_>>(),
        paris(),
    )
    .unwrap();
    assert_eq!(
        backwards.values("Power (kW)"),
        [6.0, 5.0, 4.0, 3.0, 2.0, 1.0]
    );

    let skipped = read_times("Time", &["2021-03-28 02:30"], paris());
    assert!(skipped.err().unwrap().message.contains("clocks skip"));
}

#[test]
fn other_ways_to_give_the_time() {
    let stamped_at_end = || Options {
        stamped: Some(Stamped::End),
        ..Options::default()
    };
    let cases: [(&str, [&str; 2], Options); 6] = [
        (
            "Date,Time",
            ["14.03.2021,10:00", "14.03.2021,10:10"],
            Options::default(),
        ),
        (
            "Time",
            ["2021-03-14T11:00:00+01:00", "2021-03-14T05:10:00-05:00"],
            paris(),
        ),
        ("timestamp", ["1615716000", "1615716600"], paris()),
        (
            "Time",
            ["2021-03-14 10:10", "2021-03-14 10:20"],
            stamped_at_end(),
        ),
        (
            "Interval end",
            ["2021-03-14 10:10", "2021-03-14 10:20"],
            Options::default(),
        ),
        (
            "Time",
            ["2021-03-14 09:59:58", "2021-03-14 10:10:03"],
            Options::default(),
        ),
    ];
    for (header, times, options) in cases {
        assert_eq!(
            read_times(header, &times, options).unwrap().times(),
            ["14 10:00", "14 10:10"],
            "{times:?}"
        );
    }
}

#[test]
fn finer_rows_are_averaged_by_what_they_are() {
    let read = read(&[(
        "a.csv",
        "time,power,power_max,wind_direction\n\
         2021-03-14 10:00,100,150,350\n\
         2021-03-14 10:05,200,210,20\n\
         2021-03-14 10:10,50,60,90\n\
         2021-03-14 10:14,,70,90\n",
    )]);
    assert_eq!(read.values("power"), [150.0, 50.0]);
    assert_eq!(read.values("power_max"), [210.0, 70.0]);
    assert!((read.values("wind_direction")[0] - 5.0).abs() < 1e-3);
    assert!(read.says("resampled"));
}

#[test]
fn coarser_rows_are_spread_but_gaps_are_not_filled() {
    let read = read_times(
        "Time",
        &[
            "2021-03-14 10:00",
            "2021-03-14 10:30",
            "2021-03-14 11:00",
            "2021-03-14 15:00",
        ],
        Options::default(),
    )
    .unwrap();
    let thirds: Vec<f32> = read
        .values("Power (kW)")
        .iter()
        .map(|value| (3.0 * value).round())
        .collect();
    assert_eq!(
        thirds,
        [
            3.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0, 9.0, 9.0, 12.0, 12.0, 12.0
        ]
    );
}
