//! Searching the list of alarms, acting on several at once, and downloading them.

use rotorwatch_domain::*;
use rotorwatch_rpc::AlarmFilter;

use super::{Answer, Visitor};
use crate::{binary::*, farm::*};

const FULL_LIST: &str = "/alarms?farm=farm&state=all";

/// The ids of the alarms that a page lists, in its order.
fn listed_ids(page: &Answer) -> Vec<String> {
    page.attributes(r#"name="alarm" value=""#)
}

async fn alarms_by_urgency(server: &Server) -> Vec<Alarm> {
    let mut alarms = server
        .detector()
        .alarms(&AlarmFilter::default())
        .await
        .unwrap();
    alarms.sort_by_key(|alarm| std::cmp::Reverse(alarm.urgency()));
    alarms
}

fn ids_where(alarms: &[Alarm], is_wanted: impl Fn(&Alarm) -> bool) -> Vec<String> {
    alarms
        .iter()
        .filter(|alarm| is_wanted(alarm))
        .map(|alarm| alarm.id.to_string())
        .collect()
}

/// The form fields that select every alarm that `path` lists at this moment.
async fn select_all_fields(visitor: &mut Visitor, path: &str) -> String {
    let page = visitor.get(path).await;
    let matching = &page.attributes(r#"name="matching" value=""#)[0];
    format!("scope=all&matching={matching}")
}

#[tokio::test]
async fn the_list_is_ranked_searched_filtered_and_downloaded() {
    let folder = with_state("console-search", &FULL_RUN);
    let server = Server::start(&folder, "all", "--data-dir state");
    let mut visitor = Visitor::of(&server.console());
    let alarms = alarms_by_urgency(&server).await;
    let gearbox = ids_where(&alarms, |alarm| alarm.component.as_str() == "gearbox");
    let other_ids = ids_where(&alarms, |alarm| alarm.component.as_str() != "gearbox");
    assert!(gearbox.len() == 1 && !other_ids.is_empty(), "{alarms:?}");

    let stake = alarms[0].stake.as_ref().unwrap().show("");
    visitor
        .get("/")
        .await
        .says(200, &format!("<b>{stake}</b> at stake"));

    // Give the gearbox's alarm an assignee and a comment to search for.
    let alarm_page = format!("/alarm?id={}", gearbox[0]);
    visitor.get(&alarm_page).await;
    visitor
        .post(&alarm_page, "action=assign&assignee=%3DKari")
        .await
        .says(200, "is saved");
    visitor
        .post(&alarm_page, "action=comment&comment=Swarf+in+the+filter")
        .await
        .says(200, "is added");

    let cases = [
        ("", ids_where(&alarms, Alarm::is_open)),
        ("state=all", ids_where(&alarms, |_| true)),
        ("state=all&q=SWARF+wt01", gearbox.clone()),
        ("state=all&q=swarf+nowhere", Vec::new()),
        (
            "state=all&farm=farm&turbine=WT02",
            ids_where(&alarms, |alarm| alarm.turbine.as_str() == "WT02"),
        ),
        (
            "state=all&severity=critical",
            ids_where(&alarms, |alarm| alarm.severity == Severity::Critical),
        ),
        (
            "state=all&kind=drift",
            ids_where(&alarms, |alarm| alarm.kind == AlarmKind::Drift),
        ),
        (
            "state=all&component=gearbox&farm=&kind=&assignee=",
            gearbox.clone(),
        ),
        ("state=all&assignee=%3Dkari", gearbox.clone()),
        ("state=all&unassigned=on", other_ids),
    ];
    for (query, expected) in cases {
        let page = visitor.get(&format!("/alarms?{query}")).await;
        assert_eq!(listed_ids(&page), expected, "{query}");

        let download = visitor.get(&format!("/alarms.csv?{query}")).await;
        let records = download.csv_records();
        let downloaded_ids = Vec::from_iter(records.iter().map(|record| record["id"].clone()));
        assert_eq!(downloaded_ids, expected, "{query}");
    }

    // A download escapes a cell that looks like a formula, and has the header that `run` writes.
    let file = visitor
        .get("/alarms.csv?q=swarf")
        .await
        .says(200, ",open,,'=Kari,\n")
        .text;
    let written = std::fs::read_to_string(FULL_RUN.join("alarms.csv")).unwrap();
    assert_eq!(file.lines().next(), written.lines().next());

    visitor
        .get("/alarms?q=%22%3E%3Cscript%3E")
        .await
        .says(200, r#"value="&quot;&gt;&lt;script&gt;""#);
    visitor
        .get(&format!("/alarms?q={}", "x".repeat(201)))
        .await
        .says(400, "at most 200 bytes");
    visitor
        .get("/alarms?kind=odd")
        .await
        .says(400, "“kind” is wrong");
}

#[tokio::test]
async fn several_alarms_are_changed_at_once_and_failures_are_reported() {
    let folder = with_state("console-bulk", &FULL_RUN);
    let server = Server::start(&folder, "all", "--data-dir state");
    let mut visitor = Visitor::of(&server.console());
    let ids = listed_ids(&visitor.get(FULL_LIST).await);
    let count = counted(ids.len(), "alarm");
    let select_all = select_all_fields(&mut visitor, FULL_LIST).await;

    let fields = format!("{select_all}&action=assign&new_assignee=Day+shift");
    let answer = visitor.send(visitor.form(FULL_LIST, &fields)).await;
    assert_eq!(
        answer.header("location"),
        format!("{FULL_LIST}&count={}&done=several", ids.len())
    );
    visitor
        .get(answer.header("location"))
        .await
        .says(200, &format!("Done for {count}."));
    for fields in [
        "action=work-order&work_order=WO-7",
        "action=comment&comment=Seen",
        "action=snooze&hours=24",
    ] {
        visitor
            .post(FULL_LIST, &format!("{select_all}&{fields}"))
            .await
            .says(200, "Done for");
    }
    for alarm in alarms_by_urgency(&server).await {
        assert_eq!([&alarm.assignee, &alarm.work_order], ["Day shift", "WO-7"]);
        assert!(alarm.snoozed_until.is_some() && alarm.comments.last().unwrap().text == "Seen");
    }

    // "Select all" is refused if the matching alarms have changed since the page was drawn.
    let assigned = format!("{FULL_LIST}&assignee=Day+shift");
    let stale_selection = select_all_fields(&mut visitor, &assigned).await;
    visitor
        .post(FULL_LIST, &format!("alarm={}&action=unassign", ids[0]))
        .await
        .says(200, "Done for 1 alarm.");
    visitor
        .post(
            &assigned,
            &format!("{stale_selection}&action=close&verdict=false"),
        )
        .await
        .says(409, "have changed");
    let alarms = alarms_by_urgency(&server).await;
    assert!(alarms.iter().all(|alarm| alarm.verdict.is_none()));

    // A closed alarm cannot be acknowledged, but the others in the selection are.
    let close_first = format!("alarm={}&action=close&verdict=confirmed", ids[0]);
    visitor
        .post(FULL_LIST, &close_first)
        .await
        .says(200, "closed: confirmed");
    let page = visitor
        .post(FULL_LIST, &format!("{select_all}&action=acknowledge"))
        .await;
    let summary = format!("Done for {} of {count}. It failed for 1", ids.len() - 1);
    let page = page.says(200, &summary);
    assert!(page.text.contains("is closed."));
    assert_eq!(listed_ids(&page).len(), ids.len());
    for alarm in alarms_by_urgency(&server).await {
        assert_eq!(alarm.acknowledged, alarm.verdict.is_none());
    }
    visitor
        .post(FULL_LIST, &format!("alarm={}&action=acknowledge", ids[0]))
        .await
        .says(409, "Done for 0 of 1 alarm");
    visitor
        .get("/farm?farm=farm")
        .await
        .says(200, "of which 1 confirmed (100%)");

    // An invalid form changes nothing.
    let too_many: String = (0..501)
        .map(|number| format!("alarm={}&", AlarmId::from_u128(number)))
        .collect();
    let refused = [
        ("action=acknowledge".to_owned(), "No alarm is ticked"),
        ("action=acknowledge&alarm=7".to_owned(), "id is wrong"),
        (format!("{too_many}action=acknowledge"), "At most 500"),
        (format!("{select_all}&action=close"), "“verdict” is missing"),
        (
            format!("{select_all}&action=assign&new_assignee=+"),
            "is missing",
        ),
        (
            format!("{select_all}&action=assign&new_assignee=a%0Ab"),
            "must be one line",
        ),
        (format!("{select_all}&action=delete"), "“action” is"),
    ];
    for (fields, words) in refused {
        visitor
            .post(FULL_LIST, &fields)
            .await
            .says(400, words)
            .says(400, "Nothing was changed");
    }
}
