//! The console in headless Chromium, on a phone's screen, through WebDriver.

use std::{path::Path, process::Command};

use rotorwatch_domain::Period;
use serde_json::{Value, json};

use crate::{
    binary::*,
    farm::*,
    notifications::receiver::Receiver,
    production::{
        cluster::SERVICE_TOKEN,
        outside::{Process, free_address},
        wait_until,
    },
};

/// The width of the emulated phone's screen, in CSS pixels.
const SCREEN_WIDTH: u64 = 390;

struct Browser {
    /// The URL of the WebDriver session.
    session: String,
    _driver: Process,
}

/// Sends a WebDriver command, and returns the `value` of its answer.
async fn command(url: &str, body: Value) -> Value {
    let answer = http_client()
        .post(url)
        .body(body.to_string())
        .send()
        .await
        .unwrap()
        .text()
        .await
        .unwrap();
    serde_json::from_str::<Value>(&answer).unwrap()["value"].take()
}

impl Browser {
    async fn start(folder: &Path) -> Self {
        let address = free_address();
        let mut driver = Command::new("chromedriver");
        driver.arg(format!("--port={}", address.rsplit(':').next().unwrap()));
        let driver = Process::start(folder, "chromedriver", &address, driver).await;

        let mut flags = vec![
            "--headless".to_owned(),
            "--disable-gpu".to_owned(),
            "--disable-dev-shm-usage".to_owned(),
            // With these, Chromium ends with its driver, and can reach nothing but loopback.
            "--remote-debugging-pipe".to_owned(),
            "--no-proxy-server".to_owned(),
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1".to_owned(),
            format!("--user-data-dir={}", folder.join("profile").display()),
        ];
        // Chromium's sandbox does not start as root.
        let is_root = Command::new("id").arg("-u").succeeds().trim() == "0";
        if is_root {
            flags.push("--no-sandbox".to_owned());
        }

        let screen = json!({ "width": SCREEN_WIDTH, "height": 800, "touch": false });
        let options = json!({
            "goog:chromeOptions": { "args": flags, "mobileEmulation": { "deviceMetrics": screen } },
            "goog:loggingPrefs": { "browser": "ALL" },
        });
        let new_session = command(
            &format!("http://{address}/session"),
            json!({ "capabilities": { "alwaysMatch": options } }),
        )
        .await;
        let id = new_session["sessionId"]
            .as_str()
            .unwrap_or_else(|| panic!("{new_session}"));
        Self {
            session: format!("http://{address}/session/{id}"),
            _driver: driver,
        }
    }

    async fn call(&self, path: &str, body: Value) -> Value {
        let answer = command(&format!("{}/{path}", self.session), body).await;
        assert!(answer["error"].is_null(), "{path}: {}", answer["message"]);
        answer
    }

    async fn script(&self, script: &str) -> Value {
        command(
            &format!("{}/execute/sync", self.session),
            json!({ "script": format!("return {script}"), "args": [] }),
        )
        .await
    }

    /// The path, within the session, of the first element that `selector` matches.
    async fn element(&self, selector: &str) -> String {
        let query = json!({ "using": "css selector", "value": selector });
        let reference = self.call("element", query).await;
        let id = reference.as_object().unwrap().values().next().unwrap();
        format!("element/{}", id.as_str().unwrap())
    }

    async fn click(&self, selector: &str) {
        let element = self.element(selector).await;
        self.call(&format!("{element}/click"), json!({})).await;
    }

    async fn write(&self, selector: &str, text: &str) {
        let element = self.element(selector).await;
        self.call(&format!("{element}/value"), json!({ "text": text }))
            .await;
    }

    async fn heading(&self) -> Value {
        self.script("document.querySelector('h1').innerText").await
    }

    /// Clicks, waits for a page with these words, and checks that it fits the screen.
    async fn follow(&self, selector: &str, words: &str) {
        self.click(selector).await;
        let shown = format!(
            "document.readyState == 'complete' && document.body.innerText.includes({})",
            json!(words)
        );
        wait_until(&format!("the page says {words}"), async || {
            self.script(&shown).await == true
        })
        .await;
        assert_eq!(
            self.script("document.documentElement.scrollWidth").await,
            SCREEN_WIDTH,
            "{words}"
        );
    }
}

#[tokio::test]
#[ignore = "needs chromium and chromedriver"]
async fn an_operator_goes_from_the_front_page_to_a_closed_alarm() {
    let folder = with_state("browser", &FULL_RUN);
    let server = Server::start(
        &folder,
        "all",
        &format!("--data-dir state --service-token {SERVICE_TOKEN}"),
    );
    let client = |line: &str| server.command(&folder, &format!("{line} --token {SERVICE_TOKEN}"));
    let browser = Browser::start(&folder).await;
    let site = server.console();

    // Sign in, and visit the pages of the farm, a turbine, its models and a job.
    browser.call("url", json!({ "url": site })).await;
    let token = client("tokens create shift --role operator").succeeds();
    browser.write("[name=token]", token.trim()).await;
    browser.follow("button.main", "Open alarms").await;
    browser
        .follow("tbody a[href^='/farm']", "Deviation over time")
        .await;
    browser
        .follow("td.heat:is(.hot3, .hot4) a", "Control chart: gearbox")
        .await;
    browser.click("option[value^='Power']").await;
    browser
        .follow("button.main", "Control chart: performance")
        .await;
    browser.follow("dd a", "Models of WT01").await;
    browser.follow("tbody th a", "Calibration").await;
    browser.follow("dd a[href^='/job']", "new versions").await;
    browser
        .follow(".farm a[href^='/models']", "Schedules")
        .await;

    // Close WT02's alarms: the wind has been too light to show that its generator has recovered.
    let open_alarms = client("alarms list --open --turbine WT02").json();
    for alarm in open_alarms.as_array().unwrap() {
        let id = alarm["id"].as_str().unwrap();
        client(&format!("alarms close {id} --verdict confirmed")).succeeds();
    }
    browser.follow(".brand", "Open alarms").await;

    // Find the gearbox's alarm in the list, and assign it.
    browser
        .follow(".bar a[href='/alarms']", "Download as CSV")
        .await;
    browser.write("[name=q]", "gearbox").await;
    browser.follow("#search", "Clear").await;
    browser.click(".alarms [type=checkbox]").await;
    browser.click("option[value=assign]").await;
    browser.write("[name=new_assignee]", "Kari").await;
    browser.follow("#apply", "assigned to Kari").await;

    // The alarm's charts are styled, and have tooltips.
    browser
        .follow(".alarms h3 a", "The same signal on its peers")
        .await;
    assert_eq!(browser.heading().await, "WT01 · gearbox");
    let peer_fill = browser
        .script("getComputedStyle(document.querySelector('path.peer')).fill")
        .await;
    assert_eq!(peer_fill, "none");
    browser
        .script("document.querySelector('.panels').scrollIntoView()")
        .await;
    let under_pointer = browser
        .script("document.elementFromPoint(350, 100).textContent")
        .await;
    assert!(
        under_pointer.as_str().unwrap().contains("\nexpected "),
        "{under_pointer}"
    );

    // Work on the alarm until it is closed.
    browser.write("[name=comment]", "Oil sampled").await;
    browser.follow("#comment", "The comment is added").await;
    browser.follow("#acknowledge", "is acknowledged").await;
    browser.follow("#snooze", "Snoozed until").await;
    browser.click("#act summary").await;
    browser.follow("#repair", "The repair is logged").await;
    browser.click("option[value=confirmed]").await;
    browser
        .write("form[action$=close] [name=note]", "Worn <b>bearing</b>")
        .await;
    browser.follow("#close", "Worn <b>bearing</b>").await;
    browser
        .follow(".brand", "No warning or critical alarm is open")
        .await;

    // The browser would log anything that the content security policy blocked or that was missing.
    assert_eq!(
        browser.call("se/log", json!({ "type": "browser" })).await,
        json!([])
    );
    let alarms = client("alarms list --turbine WT01").json();
    let alarm = alarms
        .as_array()
        .unwrap()
        .iter()
        .find(|alarm| alarm["verdict"] == "confirmed")
        .unwrap();
    let history = alarm["history"].as_array().unwrap();
    let operator_steps: Vec<&Value> = history
        .iter()
        .filter(|step| step["by"] == "shift")
        .map(|step| &step["step"])
        .collect();
    assert_eq!(operator_steps, ["acknowledged", "snoozed", "closed"]);
    assert_eq!(client("events list").json()[0]["component"], "gearbox");
    http_client().delete(&browser.session).send().await.unwrap();
}

#[tokio::test]
#[ignore = "needs chromium and chromedriver"]
async fn an_operator_goes_from_a_notifications_link_to_a_closed_alarm() {
    let folder = with_state("browser-link", &EARLY_RUN);
    let server = Server::start(
        &folder,
        "all",
        &format!("--data-dir state --service-token {SERVICE_TOKEN}"),
    );
    let client = |line: &str| server.command(&folder, &format!("{line} --token {SERVICE_TOKEN}"));
    let receiver = Receiver::start();
    client(&format!(
        "notifications add on-call --slack {}",
        receiver.url
    ))
    .succeeds();
    write_rows(&folder.join("rows.csv"), Period::new(day(1), day(17)));
    client("import rows.csv --farm farm --wait").succeeds();
    let link = receiver.next().alarm_links().remove(0);

    let browser = Browser::start(&folder).await;
    browser.call("url", json!({ "url": link })).await;
    let token = client("tokens create shift --role operator").succeeds();
    browser.write("[name=token]", token.trim()).await;
    browser.follow("button.main", "Why it ranks here").await;
    assert_eq!(browser.heading().await, "WT01 · gearbox");
    browser.click("option[value=confirmed]").await;
    browser.follow("#close", "The alarm is closed").await;

    let id = link.rsplit('=').next().unwrap();
    assert_eq!(
        client(&format!("alarms show {id}")).json()["verdict"],
        "confirmed"
    );
    http_client().delete(&browser.session).send().await.unwrap();
}
