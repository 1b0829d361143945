//! Signing in, roles and scopes, and requests from other sites.

use super::Visitor;
use crate::{
    binary::*,
    farm::*,
    production::{cluster::SERVICE_TOKEN, security::certificates},
};

#[tokio::test]
async fn a_visitor_sees_and_does_what_their_token_may() {
    let folder = with_state("console-tokens", &WHOLE);
    let flags = format!("--data-dir state --log debug --service-token {SERVICE_TOKEN}");
    let server = Server::start(&folder, "all", &flags);
    let client = |line: &str| server.client(&folder, &format!("{line} --token {SERVICE_TOKEN}"));
    let token = |line: &str| client(&format!("tokens create {line}")).succeeds();
    let id = &read_csv(&WHOLE.join("alarms.csv"))[0]["id"];
    let site = server.console();
    let alarm = format!("/alarm?id={id}");
    let acknowledge = format!("{alarm}&action=acknowledge");

    let mut visitor = Visitor::of(&site);
    assert_eq!(
        visitor.get(&alarm).await.header("location"),
        format!("/sign-in?next=%2Falarm%3Fid%3D{id}")
    );
    visitor.sign_in("rw_wrong").await.says(403, "Your token");
    visitor
        .sign_in(SERVICE_TOKEN)
        .await
        .says(403, "tokens create");
    visitor
        .sign_in(&token("feed --role ingest"))
        .await
        .says(403, "not read them");
    assert!(!visitor.cookies.contains_key("rotorwatch_token"));

    // A link to an alarm leads there after signing in, also after a wrong token.
    let to_sign_in = visitor.get(&alarm).await;
    let target = visitor
        .get(to_sign_in.header("location"))
        .await
        .attributes("action=\"")
        .remove(0);
    let target = visitor
        .post(&target, "token=rw_wrong")
        .await
        .attributes("action=\"")
        .remove(0);
    let guest = format!("token={}", token("guest --role viewer").trim());
    visitor
        .post(&target, &guest)
        .await
        .says(200, "<h2>Evidence</h2>");
    assert!(
        !visitor
            .get("/alarms")
            .await
            .says(200, "WT01")
            .text
            .contains("Apply")
    );
    let several = format!("alarm={id}&action=acknowledge");
    visitor
        .post("/alarms", &several)
        .await
        .says(403, "takes the role operator");
    visitor
        .post(&alarm, "action=comment&comment=Hello")
        .await
        .says(403, "takes the role operator");
    assert_eq!(
        visitor
            .get(&alarm)
            .await
            .says(200, "may look, but not act")
            .attributes("action=\""),
        ["/sign-out"]
    );
    visitor
        .post(&acknowledge, "")
        .await
        .says(403, "takes the role operator");

    let front = visitor
        .sign_in(&token("south --role operator --farm south"))
        .await
        .says(200, "no farm here");
    assert!(!front.text.contains("WT01"));
    let own = "farm=farm&turbine=WT01";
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
            .get(&format!("/{page}?{own}"))
            .await
            .says(403, "is not for farm");
    }
    visitor.get(&alarm).await.says(404, "Not found");
    visitor
        .post(&acknowledge, "")
        .await
        .says(404, "Nothing was changed");
    visitor
        .post("/alarms", &several)
        .await
        .says(404, "Done for 0 of 1 alarm");
    assert!(
        !visitor
            .get("/alarms.csv?state=all")
            .await
            .says(200, "turbine,")
            .text
            .contains("WT01")
    );
    for form in ["repair", "retrain", "evaluate", "models"] {
        visitor
            .post(
                &format!("/{form}?{own}"),
                "move=pin&component=gearbox&at=2024-07-09",
            )
            .await
            .says(403, "is not for farm");
    }

    let secret = token("shift --role operator --farm farm");
    for elsewhere in [
        "//example.com",
        "https://example.com",
        "/%5Cexample.com",
        "/%09/example.com",
    ] {
        visitor.get("/sign-in").await;
        let entered = visitor
            .send(visitor.form(
                &format!("/sign-in?next={elsewhere}"),
                &format!("token={}", secret.trim()),
            ))
            .await;
        assert!(
            entered.header("location") == "/"
                && entered
                    .header("set-cookie")
                    .contains("HttpOnly; SameSite=Lax")
        );
    }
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
    let folder = with_state("console-forgery", &WHOLE);
    let server = Server::start(&folder, "all", "--data-dir state");
    let site = server.console();
    let alarm = format!("/alarm?id={}", read_csv(&WHOLE.join("alarms.csv"))[0]["id"]);
    let mut visitor = Visitor::of(&site);
    let mut other = Visitor::of(&site);
    let close = "action=close&verdict=false";
    visitor.get(&alarm).await;
    other.get(&alarm).await;
    let forged = [
        other.form(&alarm, close),
        visitor.form(&alarm, &format!("{close}&proof=")),
        visitor
            .form(&alarm, close)
            .header("origin", "http://example.com"),
        visitor.form(&alarm, close).header("origin", "null"),
        visitor
            .form(&alarm, close)
            .header("sec-fetch-site", "same-site"),
    ];
    for request in forged {
        visitor
            .send(request)
            .await
            .says(403, "came from another site");
    }
    visitor
        .get(&format!("{alarm}&{close}&proof={}", visitor.proof))
        .await
        .says(200, "Choose a verdict");
    visitor
        .send(visitor.form(&alarm, &"x".repeat(70_000)))
        .await
        .says(400, "at most");
    visitor
        .send(visitor.client.get(&site).header("host", "example.com"))
        .await
        .says(403, "only at localhost");
    assert!(
        !server
            .client(&folder, "alarms list")
            .succeeds()
            .contains("closed")
    );
    assert_eq!(
        visitor
            .send(visitor.form(&alarm, close).header("origin", &site))
            .await
            .status,
        303
    );
    assert!(
        server
            .client(&folder, "alarms list")
            .succeeds()
            .contains("closed: false")
    );

    let line = format!(
        "serve console --console 0.0.0.0:0 --registry-url {}",
        server.url
    );
    assert!(
        rotorwatch(&folder, &line)
            .fails()
            .contains("--allow-unauthenticated")
    );
}

#[tokio::test]
async fn with_a_certificate_it_speaks_https_and_a_silent_client_holds_up_no_other() {
    let folder = folder("console-tls");
    certificates(&folder, "ours");
    let server = Server::start(&folder, "all", "--tls-cert ours.pem --tls-key ours.key");
    let site = server.console();
    let _silent = std::net::TcpStream::connect(site.strip_prefix("https://").unwrap()).unwrap();
    let mut visitor = Visitor::of(&site.replace("127.0.0.1", "localhost"));
    let authority =
        reqwest::Certificate::from_pem(&std::fs::read(folder.join("ours-ca.pem")).unwrap())
            .unwrap();
    visitor.client = reqwest::Client::builder()
        .no_proxy()
        .tls_certs_only([authority])
        .build()
        .unwrap();
    assert!(
        visitor
            .get("/")
            .await
            .says(200, "Portfolio")
            .header("set-cookie")
            .contains("; Secure")
    );
}
