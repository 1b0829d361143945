//! The page of one alarm, and a farm's display names, time zone and price on all pages.

use rotorwatch_domain::*;

use super::Visitor;
use crate::{binary::*, farm::*, production::wait_until};

const PORTFOLIO: &str = r#"
[farms.farm]
timezone = "Asia/Tokyo"
energy_price = 50
currency = "<i>¥"
display_names."Gearbox oil temperature (°C)" = "<i>Sump"
display_names."Gearbox bearing temperature (°C)" = "<i>Bearing"
trip_limits."Gearbox oil temperature (°C)" = 95
trip_limits."Gearbox bearing temperature (°C)" = 95
"#;

fn gearbox_alarm() -> Record {
    read_csv(&FULL_RUN.join("alarms.csv"))
        .into_iter()
        .find(|alarm| alarm["component"] == "gearbox")
        .unwrap()
}

#[tokio::test]
async fn an_alarm_shows_its_figures_and_evidence_and_takes_comments() {
    let folder = with_state("console-alarm", &FULL_RUN);
    let server = Server::start(&folder, "all", "--data-dir state");
    let mut visitor = Visitor::of(&server.console());
    let path = format!("/alarm?id={}", gearbox_alarm()["id"]);
    let report = std::fs::read_to_string(FULL_RUN.join("report.html")).unwrap();

    // The page and the report show the same figures and evidence.
    let page = visitor.get(&path).await;
    let last_day = format!("<title>{} UTC\n", day(DAYS - 1).format_date());
    for words in [
        "Size now",
        "At its worst",
        "Highest temperature",
        "Why it ranks here",
        "days since the onset",
        "alarm's band of healthy days",
        &last_day,
        "departure against load",
        "no status-log entries",
    ] {
        assert!(
            page.text.contains(words) && report.contains(words),
            "{words}"
        );
    }
    assert!(report.contains("Lost energy by month and cause") && report.contains("Track record"));
    assert!(
        page.text.len() < 100_000 && !page.text.contains("NaN"),
        "{}",
        page.text.len()
    );

    // The page lists the status log's entries with their count, and escapes their text.
    let oil_warning = |day_number: i64| Event {
        turbine: "WT01".parse().unwrap(),
        kind: EventKind::Warning,
        component: "gearbox".parse().ok(),
        start: day(day_number),
        end: None,
        text: "<b>Oil hot".to_owned(),
    };
    server
        .registry()
        .put_events(
            &"farm".parse().unwrap(),
            &[oil_warning(26), oil_warning(27)],
        )
        .await
        .unwrap();
    visitor
        .get(&path)
        .await
        .says(200, "&lt;b&gt;Oil hot")
        .says(200, r#"<td class="number"><b>2</b></td>"#);

    // The forms escape what is typed into them, and refuse an empty or overlong comment.
    visitor
        .post(&path, "action=comment&comment=%3Cb%3EOne%0D%0Atwo")
        .await
        .says(200, "<p>&lt;b&gt;One\ntwo</p>");
    visitor
        .post(&path, "action=assign&assignee=%22%3E%3Cb%3E")
        .await
        .says(200, r#"value="&quot;&gt;&lt;b&gt;""#);
    visitor
        .post(&path, "action=work-order&work_order=WO-7")
        .await
        .says(200, "Set the work order to WO-7.");
    visitor
        .post(&path, "action=assign&assignee=")
        .await
        .says(200, "Removed the assignee.")
        .says(200, "<b>WO-7</b>");
    visitor
        .post(&path, "action=comment&comment=+")
        .await
        .says(400, "“comment” is missing");
    let overlong_comment = format!("action=comment&comment={}", "x".repeat(2001));
    visitor
        .post(&path, &overlong_comment)
        .await
        .says(400, "at most");
}

#[tokio::test]
async fn a_farms_names_zone_and_price_hold_on_its_pages_and_in_its_forms() {
    let folder = with_state("console-zone", &FULL_RUN);
    let server = Server::start(&folder, "all", "--data-dir state");
    std::fs::write(folder.join("portfolio.toml"), PORTFOLIO).unwrap();
    server.command(&folder, "apply portfolio.toml").succeeds();
    let alarm = gearbox_alarm();
    let is_assessed = async || {
        let current = server.detector().alarm(alarm["id"].clone()).await.unwrap();
        current.trip_limit.is_some()
    };
    wait_until("the alarm has the farm's policy", is_assessed).await;

    // Pages show times in the farm's zone, and escape the display names.
    let mut visitor = Visitor::of(&server.console());
    let raised_at: Timestamp = alarm["raised_at"].parse().unwrap();
    let raised = format!("{} JST", (raised_at + Span::hours(9)).format_minute());
    visitor
        .get("/")
        .await
        .says(200, &raised)
        .says(200, "2024-07-31 08:50 JST");
    let page = visitor
        .get(&format!("/alarm?id={}", alarm["id"]))
        .await
        .says(200, &raised);
    page.says(200, "Time in Asia/Tokyo")
        .says(200, "Trip limit")
        .says(200, "temperature (°C)]");
    for (path, page) in visitor.crawl().await {
        assert!(
            !page.text.contains("<i>") || path.contains(".csv"),
            "{path}"
        );
        let is_farm_page = page.text.contains(r#"aria-label="Farm""#);
        assert_eq!(
            page.text.contains("Times are in Asia/Tokyo"),
            is_farm_page,
            "{path}"
        );
    }

    // A date in an address is a local day. A download keeps UTC and the signal's stored name.
    let turbine = "farm=farm&turbine=WT01";
    let day_of_oil = "signal=Gearbox+oil+temperature+%28%C2%B0C%29&from=2024-07-02&to=2024-07-02";
    let page = visitor
        .get(&format!("/turbine?{turbine}&{day_of_oil}"))
        .await;
    page.says(200, "&lt;i&gt;Sump</span>")
        .says(200, "<title>2024-07-02 00:00 JST\n")
        .says(200, " &lt;i&gt;¥</b>");
    let file = visitor
        .get(&format!("/turbine.csv?{turbine}&{day_of_oil}"))
        .await
        .text;
    let first_row = file.lines().nth(1).unwrap();
    assert!(first_row.starts_with("WT01,2024-07-01T15:00:00Z,Gearbox oil temperature (°C),"));
    assert_eq!(file.lines().count(), 1 + 144);

    // A time that is typed into a form is local too.
    let repaired = visitor
        .post(
            &format!("/repair?{turbine}"),
            "component=gearbox&at=2024-07-30T09:00",
        )
        .await;
    repaired.says(200, "2024-07-30 09:00");
    assert_eq!(
        server.command(&folder, "events list").json()[0]["start"],
        "2024-07-30T00:00:00Z"
    );
    let farm: FarmId = "farm".parse().unwrap();
    let is_counted = async || server.detector().track_record(&farm).await.unwrap().warned == 1;
    wait_until("the detector knows of the repair", is_counted).await;
    let farm_page = visitor.get("/farm?farm=farm").await;
    farm_page
        .says(200, "1 warned of, 0 missed")
        .says(200, "days ahead</a>")
        .says(200, "Lost energy by month");

    let withdrawal = "farm=farm&action=withdraw&turbine=WT03\
        &from=2024-07-30T09:00&until=2024-07-30T10:00&confirmed=yes";
    visitor
        .post("/corrections", withdrawal)
        .await
        .says(200, "from 2024-07-30 09:00 to 2024-07-30 09:50");
}
