//! Signing in, roles and scopes, and requests from other sites.

use super::Visitor;
use crate::{
    binary::*,
    farm::*,
    production::{cluster::SERVICE_TOKEN, security::write_certificates},
};

#[tokio::test]
async fn a_visitor_sees_and_does_what_their_token_may() {
    let folder = with_state("console-tokens", &FULL_RUN);
    let flags = format!("--data-dir state --log debug --service-token {SERVICE_TOKEN}");
    let server = Server::start(&folder, "all", &flags);
    let client = |line: &str| server.command(&folder, &format!("{line} --token {SERVICE_TOKEN}"));
    let create_token = |line: &str| client(&format!("tokens create {line}")).succeeds();
    let id = &read_csv(&FULL_RUN.join("alarms.csv"))[0]["id"];
    let site = server.console();
    let alarm_page = format!("/alarm?id={id}");
    let acknowledge = format!("{alarm_page}&action=acknowledge");
    let mut visitor = Visitor::of(&site);

    // A visitor must sign in, with a user's token that may read.
    let redirect = visitor.get(&alarm_page).await;
    assert_eq!(
        redirect.header("location"),
        format!("/sign-in?next=%2Falarm%3Fid%3D{id}")
    );
    visitor.sign_in("rw_wrong").await.says(403, "Your token");
    visitor
        .sign_in(SERVICE_TOKEN)
        .await
        .says(403, "tokens create");
    let ingest_token = create_token("feed --role ingest");
    visitor
        .sign_in(&ingest_token)
        .await
        .says(403, "not read them");
    assert!(!visitor.cookies.contains_key("rotorwatch_token"));

    // A link to an alarm leads there after signing in, also after a wrong token.
    let redirect = visitor.get(&alarm_page).await;
    let sign_in_page = visitor.get(redirect.header("location")).await;
    let target = sign_in_page.form_targets().remove(0);
    let refusal_page = visitor.post(&target, "token=rw_wrong").await;
    let target = refusal_page.form_targets().remove(0);
    let viewer_fields = format!("token={}", create_token("guest --role viewer").trim());
    visitor
        .post(&target, &viewer_fields)
        .await
        .says(200, "<h2>Evidence</h2>");

    // A viewer is offered no action, and is refused any.
    let list = visitor.get("/alarms").await.says(200, "WT01");
    assert!(!list.text.contains("Apply"));
    let acknowledge_from_list = format!("alarm={id}&action=acknowledge");
    visitor
        .post("/alarms", &acknowledge_from_list)
        .await
        .says(403, "takes the role operator");
    visitor
        .post(&alarm_page, "action=comment&comment=Hello")
        .await
        .says(403, "takes the role operator");
    let page = visitor
        .get(&alarm_page)
        .await
        .says(200, "may look, but not act");
    assert_eq!(page.form_targets(), ["/sign-out"]);
    visitor
        .post(&acknowledge, "")
        .await
        .says(403, "takes the role operator");

    // The operator of another farm can neither see nor change this one.
    let other_farm_token = create_token("south --role operator --farm south");
    let front_page = visitor
        .sign_in(&other_farm_token)
        .await
        .says(200, "no farm here");
    assert!(!front_page.text.contains("WT01"));
    let turbine_query = "farm=farm&turbine=WT01";
    for page in [
        "farm",
        "alarms",
        "alarms.csv",
        "turbine",
        "turbine.csv",
        "models",
        "version",
    ] {
        visitor
            .get(&format!("/{page}?{turbine_query}"))
            .await
            .says(403, "is not for farm");
    }
    visitor.get(&alarm_page).await.says(404, "Not found");
    visitor
        .post(&acknowledge, "")
        .await
        .says(404, "Nothing was changed");
    visitor
        .post("/alarms", &acknowledge_from_list)
        .await
        .says(404, "Done for 0 of 1 alarm");
    let download = visitor
        .get("/alarms.csv?state=all")
        .await
        .says(200, "turbine,");
    assert!(!download.text.contains("WT01"));
    for form in ["repair", "retrain", "evaluate", "models"] {
        let path = format!("/{form}?{turbine_query}");
        let fields = "move=pin&component=gearbox&at=2024-07-09";
        visitor
            .post(&path, fields)
            .await
            .says(403, "is not for farm");
    }

    // Signing in never redirects to another site.
    let secret = create_token("shift --role operator --farm farm");
    for elsewhere in [
        "//example.com",
        "https://example.com",
        "/%5Cexample.com",
        "/%09/example.com",
    ] {
        visitor.get("/sign-in").await;
        let path = format!("/sign-in?next={elsewhere}");
        let fields = format!("token={}", secret.trim());
        let redirect = visitor.send(visitor.form(&path, &fields)).await;
        assert_eq!(redirect.header("location"), "/");
        assert!(
            redirect
                .header("set-cookie")
                .contains("HttpOnly; SameSite=Lax")
        );
    }

    // The farm's operator may act, until they sign out or the token is revoked.
    visitor.get("/").await;
    visitor
        .post(&acknowledge, "")
        .await
        .says(200, "<td>shift</td>");
    visitor.post("/sign-out", "").await.says(200, "Your token");
    assert_eq!(visitor.get("/").await.status, 303);
    visitor.sign_in(&secret).await.says(200, "Portfolio");
    client("tokens revoke shift").succeeds();
    assert_eq!(visitor.get("/").await.status, 303);

    let log = std::fs::read_to_string(folder.join("all.log")).unwrap();
    assert!(
        log.contains("/sign-in") && !log.contains(secret.trim()) && !log.contains(SERVICE_TOKEN)
    );
}

#[tokio::test]
async fn no_other_site_can_send_a_form_or_borrow_loopback() {
    let folder = with_state("console-forgery", &FULL_RUN);
    let server = Server::start(&folder, "all", "--data-dir state");
    let site = server.console();
    let alarm_page = format!(
        "/alarm?id={}",
        read_csv(&FULL_RUN.join("alarms.csv"))[0]["id"]
    );
    let mut visitor = Visitor::of(&site);
    let mut other_visitor = Visitor::of(&site);
    let close = "action=close&verdict=false";
    visitor.get(&alarm_page).await;
    other_visitor.get(&alarm_page).await;

    // Each of these forms has a wrong proof, or comes from another origin.
    let forged = [
        other_visitor.form(&alarm_page, close),
        visitor.form(&alarm_page, &format!("{close}&proof=")),
        visitor
            .form(&alarm_page, close)
            .header("origin", "http://example.com"),
        visitor.form(&alarm_page, close).header("origin", "null"),
        visitor
            .form(&alarm_page, close)
            .header("sec-fetch-site", "same-site"),
    ];
    for request in forged {
        visitor
            .send(request)
            .await
            .says(403, "came from another site");
    }

    // A GET, an oversized form and a foreign host name change nothing either.
    visitor
        .get(&format!("{alarm_page}&{close}&proof={}", visitor.proof))
        .await
        .says(200, "Choose a verdict");
    visitor
        .send(visitor.form(&alarm_page, &"x".repeat(70_000)))
        .await
        .says(400, "at most");
    visitor
        .send(visitor.client.get(&site).header("host", "example.com"))
        .await
        .says(403, "only at localhost");
    let list_alarms = || server.command(&folder, "alarms list").succeeds();
    assert!(!list_alarms().contains("closed"));

    // The same form from the console's origin is accepted.
    let genuine_form = visitor.form(&alarm_page, close).header("origin", &site);
    assert_eq!(visitor.send(genuine_form).await.status, 303);
    assert!(list_alarms().contains("closed: false"));

    let line = format!(
        "serve console --console 0.0.0.0:0 --registry-url {}",
        server.url
    );
    let error = rotorwatch(&folder, &line).fails();
    assert!(error.contains("--allow-unauthenticated"), "{error}");
}

#[tokio::test]
async fn with_a_certificate_it_speaks_https_and_a_silent_client_holds_up_no_other() {
    let folder = folder("console-tls");
    write_certificates(&folder, "ours");
    let server = Server::start(&folder, "all", "--tls-cert ours.pem --tls-key ours.key");
    let site = server.console();
    let address = site.strip_prefix("https://").unwrap();
    let _silent_client = std::net::TcpStream::connect(address).unwrap();
    let mut visitor = Visitor::of(&site.replace("127.0.0.1", "localhost"));
    let authority_pem = std::fs::read(folder.join("ours-ca.pem")).unwrap();
    let authority = reqwest::Certificate::from_pem(&authority_pem).unwrap();
    visitor.client = reqwest::Client::builder()
        .no_proxy()
        .tls_certs_only([authority])
        .build()
        .unwrap();

    let front_page = visitor.get("/").await.says(200, "Portfolio");
    assert!(front_page.header("set-cookie").contains("; Secure"));
}
