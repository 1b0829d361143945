//! Exports whose turbines, signals or times are not where a plain table has them.

use super::*;

fn minute_of(row: usize) -> String {
    time_of(row).format("%Y-%m-%d %H:%M")
}

#[test]
fn a_column_of_numbers_that_tells_rows_apart_names_the_turbines() {
    let rows = |header: &str| {
        table(header, 24, |row| {
            format!(
                "{},{},{},{}",
                minute_of(row / 2),
                11 + row % 2,
                500 + 7 * row,
                5 + row % 5
            )
        })
    };
    let named = read(&[("a.csv", &rows("time,turbine_no,power,wind speed"))]);
    let unnamed = read(&[("a.csv", &rows("time,loc,power,wind speed"))]);
    assert_eq!(named.turbines(), "11 12, 12 12");
    assert_eq!(unnamed.frames, named.frames);
    assert!(unnamed.says(r#"at the top of a mapping file: turbine = "loc""#));
    assert!(!named.says("guess"));
}

#[test]
fn many_different_rows_at_one_time_are_refused_unless_the_mapping_says_which_to_keep() {
    let text = table("time,power,wind speed", 60, |row| {
        format!("{},{},{}.5", minute_of(row / 2), 500 + 7 * row, row % 17)
    });
    assert!(
        error_message("a.csv", &text)
            .contains("30 of its 60 rows have the turbine and time of another row")
    );
    let mapped = read_mapped(&[("a.csv", &text)], "repeats = 'keep_last'").unwrap();
    assert_eq!(mapped.values("power")[..2], [507.0, 521.0]);
}

#[test]
fn numbered_columns_lose_their_numbers() {
    let header = "PCTimeStamp,V7_Grid Production Power Avg. (1),V8_Grid Production Power Avg. \
         (2),V7_Gear Oil Temp. Avg. (3),V8_Gear Oil Temp. Avg. (4)";
    let text = table(header, 3, |row| format!("{},{row},9,55,56", minute_of(row)));
    let read = read(&[("a.csv", &text)]);
    assert_eq!(read.turbines(), "V7 3, V8 3");
    assert_eq!(read.values("Grid Production Power Avg"), [0.0, 1.0, 2.0]);
    assert_eq!(read.summary.columns.len(), 2);
    assert_eq!(read.meaning("Gear Oil Temp. Avg"), "gearbox");
}

#[test]
fn a_historians_tags_give_turbines_signals_and_units() {
    let text = "\
Tag,Time,Value,UOM,Quality
Hill.WT1.Power,2022-05-02 00:00,1.5,MW,Good
Hill.WT1.Power,2022-05-02 00:10,0,MW,Bad
Hill.WT2.Power,2022-05-02 00:00,0.5,MW,Good
Hill.WT1.WindSpeed,2022-05-02 00:10,9,m/s,Good
Hill.WT2.WindSpeed,2022-05-02 00:00,6,m/s,Good
";
    let read = read(&[("a.csv", text)]);
    assert_eq!(read.turbines(), "WT1 2, WT2 1");
    assert_eq!(read.signal("Power").unit.as_str(), "MW");
    assert_eq!(format!("{:?}", read.values("Power")), "[1.5, NaN]");
}

#[test]
fn each_tag_keeps_its_own_times() {
    let header = "Power Time,Power,GearOilTemp Time,GearOilTemp";
    let text = table(header, 2, |row| {
        format!("{},70{row},{},5{row}", minute_of(row), minute_of(row + 1))
    });
    let read = read(&[("T1.csv", &text)]);
    let printed = |column| format!("{:?}", read.values(column));
    assert_eq!(printed("Power"), "[700.0, 701.0, NaN]");
    assert_eq!(printed("GearOilTemp"), "[NaN, 50.0, 51.0]");
}

#[test]
fn a_met_mast_is_no_turbine() {
    let scada = table("time,ws_ref,pow_01,pow_02,ws_01,ws_02", 3, |row| {
        format!("{},8,900,800,8.{row},7.{row}", minute_of(row))
    });
    let mast = table("time,WindSpeed_100m,WindDirection_100m", 3, |row| {
        format!("{},8,200", minute_of(row))
    });
    let read = read(&[("scada.csv", &scada), ("tower.csv", &mast)]);
    assert_eq!(read.turbines(), "01 3, 02 3");
    assert_eq!(read.meaning("ws"), "wind_speed");
    assert!(read.says("met mast"));
}

#[test]
fn tables_of_one_turbine_are_joined_by_time() {
    let grid = table("TimeStamp,StationId,wtc_ActPower_mean", 2, |row| {
        format!("{},230001,{row}", minute_of(row))
    });
    let temperatures = table("TimeStamp,StationId,wtc_GeOilTmp_mean", 2, |row| {
        format!("{},230001,5{row}", minute_of(row))
    });
    let read = read(&[
        ("tblSCTurGrid.csv", &grid),
        ("tblSCTurTemp.csv", &temperatures),
    ]);
    assert_eq!(read.turbines(), "230001 2");
    assert_eq!(read.values("wtc_GeOilTmp_mean"), [50.0, 51.0]);
}

#[test]
fn a_bar_in_every_row_does_not_outvote_the_commas() {
    let text = table("time,power,yaw state,wind speed", 40, |row| {
        format!("{},{row},|,7", minute_of(row))
    });
    let read = read(&[("T1.csv", &text)]);
    assert_eq!(read.turbines(), "T1 40");
    assert_eq!(read.values("power")[39], 39.0);
}

#[test]
fn more_spellings_of_times_are_read() {
    let spellings = [
        "13 05 2022 15:20",
        "13/05/2022 03:20:00 p. m.",
        "13/05/2022 3:20 p.\u{a0}m.",
        "2022-05-13 15:20:00:000",
        "2022年05月13日 15时20分00秒",
        "13.05.2022 15:20 Uhr",
        "2022-05-13_15-20-00",
        "２０２２－０５－１３ １５：２０",
    ];
    for spelling in spellings {
        let read = read(&[("T1.csv", &format!("time,power\n{spelling},１２３．５\n"))]);
        assert_eq!(read.times(), ["13 15:20"], "{spelling}");
        assert_eq!(read.values("power"), [123.5], "{spelling}");
    }
    assert!(
        error_message("T1.csv", "power,time\n5,noon on Friday\n")
            .contains(r#""time" starts with "noon on Friday""#)
    );
}

#[test]
fn dates_that_a_spreadsheet_half_swapped_are_put_right() {
    let text = table("time,power", 15 * 2, |row| {
        let day = 1 + row / 2;
        let hour = 12 * (row % 2);
        if day <= 12 {
            format!("2022-{day:02}-05 {hour:02}:00:00,{row}")
        } else {
            format!("{day}/05/2022 {hour:02}:00,{row}")
        }
    });
    let read = read(&[("T1.csv", &text)]);
    let turbine = &read.summary.turbines[0];
    assert_eq!(turbine.first.format_minute(), "2022-05-01 00:00");
    assert_eq!(turbine.last.format_minute(), "2022-05-15 12:00");
    assert!(read.values("power").is_sorted());
    assert!(read.says("swapped"));
}

#[test]
fn a_twelve_hour_clock_with_no_marker_is_read_by_the_order_of_the_rows() {
    let text = table("label,time,power", 2 * 288, |row| {
        format!(
            "{},{},{row}",
            ["X1", "X2"][row / 288],
            time_of(row % 288).format("%Y-%m-%d %I:%M")
        )
    });
    let read = read(&[("a.csv", &text)]);
    assert_eq!(read.turbines(), "X1 288, X2 288");
    assert!(read.values("power").is_sorted());
    assert!(read.says("twelve-hour clock"));
}

#[test]
fn a_failure_code_is_not_averaged_with_readings() {
    let samples = |values: [f32; 5]| {
        table("time,gear oil temp", 5, |row| {
            format!("2022-05-02 00:0{},{}", 2 * row, values[row])
        })
    };
    for code in [850.0, -40.0, 0.0] {
        assert_eq!(
            read(&[("T1.csv", &samples([60.0, 62.0, code, 60.0, 62.0]))]).values("gear oil temp"),
            [61.0]
        );
    }
    // With no real reading the code stays, so that the sensor is reported.
    assert_eq!(
        read(&[("T1.csv", &samples([850.0; 5]))]).values("gear oil temp"),
        [850.0]
    );
    let mapping = "[signals]\n'gear oil temp' = { role = 'temperature', failure_codes = [50] }";
    let mapped = read_mapped(
        &[("T1.csv", &samples([60.0, 62.0, 50.0, 60.0, 62.0]))],
        mapping,
    )
    .unwrap();
    assert_eq!(mapped.values("gear oil temp"), [61.0]);
}

#[test]
fn broken_json_is_refused_with_its_place() {
    let lines = "\
        {\"time\": \"2022-05-02 00:00\", \"power\": 1}\n\
        {\"time\": \"2022-05-02 00:10\", \"power\": }\n";
    let message = error_message("a.jsonl", lines);
    assert!(
        message.contains("JSON") && message.contains("line 2"),
        "{message}"
    );
    assert!(error_message("a.json", &"[".repeat(100_000)).contains("a.json"));
}

#[test]
fn other_numberings_and_bracketed_names_give_turbines_too() {
    let forms: [fn(&str, &str, usize) -> String; 6] = [
        |turbine, signal, number| format!("{turbine}_{signal} [{number}]"),
        |turbine, signal, number| format!("{turbine}_{signal}_{number}"),
        |turbine, signal, number| format!("{number}: {turbine} {signal}"),
        |turbine, signal, number| format!("{turbine}_{signal}（{number}）"),
        |turbine, signal, _| format!("{signal} ({turbine})"),
        |turbine, signal, _| format!("{turbine}.{signal}"),
    ];
    for form in forms {
        let columns = [
            ("WT1", "Active Power"),
            ("WT2", "Active Power"),
            ("WT1", "Wind Speed"),
            ("WT2", "Wind Speed"),
        ];
        let headers: Vec<String> = columns
            .iter()
            .zip(1..)
            .map(|((turbine, signal), number)| form(turbine, signal, number))
            .collect();
        let text = format!("time,{}\n{},900,800,9,8\n", headers.join(","), minute_of(0));
        let read = read(&[("a.csv", &text)]);
        assert_eq!(read.turbines(), "WT1 1, WT2 1", "{headers:?}");
        assert_eq!(read.values("Wind Speed"), [9.0], "{headers:?}");
    }
    let with_meter = format!(
        "time,T01_Power,T02_Power,Export_Power,Cable_Power,T01_Pitch,T02_Pitch\n{},9,8,16,16,0,0\n",
        minute_of(0)
    );
    assert_eq!(read(&[("a.csv", &with_meter)]).turbines(), "T01 1, T02 1");
}

#[test]
fn turbines_whose_clocks_differ_by_seconds_are_not_averaged() {
    let text = table("time,rated,nr,power", 60, |row| {
        let turbine = row % 3;
        format!(
            "{},{},{turbine},{}",
            time_of(row / 3) + Span::seconds(7 * turbine as i64),
            2000 + turbine,
            31 * row % 97
        )
    });
    assert_eq!(read(&[("a.csv", &text)]).turbines(), "0 20, 1 20, 2 20");
    let each_minute = table("time,sample,power", 60, |row| {
        format!(
            "{},{},5",
            time_of(0) + Span::seconds(60 * row as i64),
            row % 10
        )
    });
    assert_eq!(read(&[("T1.csv", &each_minute)]).turbines(), "T1 6");
}

#[test]
fn a_short_twelve_hour_file_is_put_in_order_or_refused() {
    let rows = |first: usize| {
        table("time,power", 30, |row| {
            format!("{},{row}", time_of(first + row).format("%Y-%m-%d %I:%M"))
        })
    };
    let over_noon = read(&[("T1.csv", &rows(60))]);
    assert_eq!(
        [&over_noon.times()[0], &over_noon.times()[29]],
        ["02 10:00", "02 14:50"]
    );
    assert!(error_message("T1.csv", &rows(0)).contains("twelve-hour clock"));
}

#[test]
fn a_tags_name_may_stand_over_its_times_and_its_times_may_come_last() {
    let plain = format!(
        "time,Power,Pitch\n{},700,\n{},,2\n",
        minute_of(0),
        minute_of(1)
    );
    let expected = read(&[("T1.csv", &plain)]).frames;
    let texts = [
        format!(
            "Power,Value,Pitch,Value\n{},700,{},2\n",
            minute_of(0),
            minute_of(1)
        ),
        format!("Power,,Pitch,\n{},700,{},2\n", minute_of(0), minute_of(1)),
        format!(
            "Power,Power time,Pitch,Pitch time\n700,{},2,{}\n",
            minute_of(0),
            minute_of(1)
        ),
    ];
    for text in texts {
        assert_eq!(read(&[("T1.csv", &text)]).frames, expected, "{text}");
    }
}

#[test]
fn json_by_rows_by_columns_and_nested_reads_like_a_table() {
    let plain = "time,power,pitch\n2022-05-02 00:00,700,1\n2022-05-02 00:10,,2\n";
    let expected = read(&[("T1.csv", plain)]).frames;
    let texts = [
        r#"{"2022-05-02 00:00": {"power": 700, "pitch": 1}, "2022-05-02 00:10": {"pitch": 2}}"#,
        r#"{"power": {"2022-05-02 00:00": 700}, "pitch": {"2022-05-02 00:00": 1, "2022-05-02 00:10": 2}}"#,
        r#"{"time": ["2022-05-02 00:00", "2022-05-02 00:10"], "power": [700, NaN], "pitch": [1, 2]}"#,
        r#"{"columns": ["time", "power", "pitch"], "rows": [["2022-05-02 00:00", 700, 1], ["2022-05-02 00:10", null, 2]]}"#,
        r#"{"result": {"data": [{"time": "2022-05-02 00:00", "power": 700, "pitch": 1}, {"time": "2022-05-02 00:10", "pitch": 2}]}}"#,
    ];
    for text in texts {
        assert_eq!(read(&[("T1.json", text)]).frames, expected, "{text}");
    }
}

#[test]
fn a_few_rows_choose_between_columns_that_claim_one_role() {
    let header = "time,wind speed,ActivePower,Active power export,Power generation,Grid side \
         power,Ambient temp,Outdoor temp";
    let text = table(header, 12, |row| {
        let wind = 6.0 + (row * 5 % 7) as f32 / 2.0;
        let power = 2.0 * wind.powi(3);
        format!(
            "{},{wind},2000,{},{},{power},34.{row},15.{row}",
            minute_of(row),
            900_000 + 90 * row,
            power / 6.0
        )
    });
    let read = read(&[("T1.csv", &text)]);
    let meanings: Vec<String> = header
        .split(',')
        .skip(2)
        .map(|column| read.meaning(column))
        .collect();
    assert_eq!(
        meanings,
        ["-", "-", "-", "power", "other", "ambient_temperature"]
    );
}
