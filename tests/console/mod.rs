//! The console, through the requests that a browser makes.

mod access;
mod alarm_list;
mod alarm_page;
mod browser;
mod corrections;
mod evaluation;
mod pages;

use std::collections::{BTreeMap, BTreeSet, HashSet};

use reqwest::{RequestBuilder, header::HeaderMap};

use crate::binary::{Record, http_client};

/// An HTTP response of the console.
struct Answer {
    status: u16,
    headers: HeaderMap,
    text: String,
}

impl Answer {
    /// The header's value, or an empty string if the response lacks it.
    fn header(&self, name: &str) -> &str {
        self.headers
            .get(name)
            .map_or("", |value| value.to_str().unwrap())
    }

    /// The values of the HTML attributes that begin with `start`, such as `href="`.
    fn attributes(&self, start: &str) -> Vec<String> {
        self.text
            .split(start)
            .skip(1)
            .map(|tail| tail.split('"').next().unwrap().replace("&amp;", "&"))
            .collect()
    }

    /// The paths that the page's forms are sent to.
    fn form_targets(&self) -> Vec<String> {
        self.attributes("action=\"")
    }

    fn csv_records(&self) -> Vec<Record> {
        csv::Reader::from_reader(self.text.as_bytes())
            .deserialize()
            .map(Result::unwrap)
            .collect()
    }

    /// Asserts that the response has this status and contains these words.
    #[track_caller]
    fn says(self, status: u16, words: &str) -> Self {
        assert!(
            self.status == status && self.text.contains(words),
            "{words}: {} {}",
            self.status,
            self.text
        );
        self
    }
}

/// A stand-in for a browser. It keeps cookies, and adds the proof (the CSRF token) to each form.
struct Visitor {
    client: reqwest::Client,
    site: String,
    cookies: BTreeMap<String, String>,
    proof: String,
}

impl Visitor {
    fn of(site: &str) -> Self {
        Self {
            client: http_client(),
            site: site.to_owned(),
            cookies: BTreeMap::new(),
            proof: String::new(),
        }
    }

    async fn send(&mut self, request: RequestBuilder) -> Answer {
        let cookies: Vec<String> = self
            .cookies
            .iter()
            .map(|(name, value)| format!("{name}={value}"))
            .collect();
        let response = request
            .header("cookie", cookies.join("; "))
            .send()
            .await
            .unwrap();

        for header in response.headers().get_all("set-cookie") {
            let cookie = header.to_str().unwrap().split(';').next().unwrap();
            let (name, value) = cookie.split_once('=').unwrap();
            self.cookies.insert(name.to_owned(), value.to_owned());
        }

        let status = response.status().as_u16();
        let headers = response.headers().clone();
        let answer = Answer {
            status,
            headers,
            text: response.text().await.unwrap(),
        };
        if let Some(proof) = answer.attributes(r#"name="proof" value=""#).pop() {
            self.proof = proof;
        }
        answer
    }

    async fn get(&mut self, path: &str) -> Answer {
        self.send(self.client.get(format!("{}{path}", self.site)))
            .await
    }

    /// A request that submits a form. `fields` must be URL-encoded already.
    fn form(&self, path: &str, fields: &str) -> RequestBuilder {
        self.client
            .post(format!("{}{path}", self.site))
            .body(format!("{fields}&proof={}", self.proof))
    }

    /// Submits a form, follows its redirect if there is one, and returns the page.
    async fn post(&mut self, path: &str, fields: &str) -> Answer {
        let answer = self.send(self.form(path, fields)).await;
        if answer.status == 303 {
            self.get(answer.header("location")).await
        } else {
            answer
        }
    }

    async fn sign_in(&mut self, token: &str) -> Answer {
        self.get("/sign-in").await;
        self.post("/sign-in", &format!("token={}", token.trim()))
            .await
    }

    /// Follows links from the front page, and returns the pages by their paths. Of the paths that
    /// have the same [`page_kind`], only the first is visited.
    async fn crawl(&mut self) -> BTreeMap<String, Answer> {
        let mut pending_paths = vec!["/".to_owned()];
        let mut seen_kinds = HashSet::new();
        let mut pages = BTreeMap::new();
        while let Some(path) = pending_paths.pop() {
            if !seen_kinds.insert(page_kind(&path)) {
                continue;
            }

            let page = self.get(&path).await;
            assert_eq!(page.status, 200, "{path}: {}", page.text);
            let links = page.attributes("href=\"");
            pending_paths.extend(links.into_iter().filter(|link| !link.starts_with('#')));
            pages.insert(path, page);
        }
        pages
    }
}

/// A path's route and parameters, with values only for those that name a farm, a turbine or an id.
fn page_kind(path: &str) -> BTreeSet<String> {
    let mut kind = BTreeSet::new();
    for part in path.split(['?', '&']) {
        match part.split_once('=') {
            Some(("farm" | "turbine" | "id", _)) | None => kind.insert(part.to_owned()),
            Some((parameter, _)) => kind.insert(parameter.to_owned()),
        };
    }
    kind
}
