//! The console, as a browser meets it.

mod access;
mod alarm_list;
mod alarm_page;
mod browser;
mod corrections;
mod evaluation;
mod pages;

use std::collections::{BTreeMap, HashSet};

use reqwest::{RequestBuilder, header::HeaderMap};

use crate::binary::web;

struct Answer {
    status: u16,
    headers: HeaderMap,
    text: String,
}

impl Answer {
    fn header(&self, name: &str) -> &str {
        self.headers
            .get(name)
            .map_or("", |value| value.to_str().unwrap())
    }

    /// The values that follow `start`, such as `href="`.
    fn attributes(&self, start: &str) -> Vec<String> {
        self.text
            .split(start)
            .skip(1)
            .map(|rest| rest.split('"').next().unwrap().replace("&amp;", "&"))
            .collect()
    }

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

/// Keeps cookies, and fills in each form's proof.
struct Visitor {
    client: reqwest::Client,
    site: String,
    cookies: BTreeMap<String, String>,
    proof: String,
}

impl Visitor {
    fn of(site: &str) -> Self {
        Self {
            client: web(),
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
        for cookie in response.headers().get_all("set-cookie") {
            let (name, value) = cookie
                .to_str()
                .unwrap()
                .split(';')
                .next()
                .unwrap()
                .split_once('=')
                .unwrap();
            self.cookies.insert(name.to_owned(), value.to_owned());
        }
        let status = response.status().as_u16();
        let headers = response.headers().clone();
        let answer = Answer {
            status,
            headers,
            text: response.text().await.unwrap(),
        };
        self.proof = answer
            .attributes(r#"name="proof" value=""#)
            .pop()
            .unwrap_or(self.proof.clone());
        answer
    }

    async fn get(&mut self, path: &str) -> Answer {
        self.send(self.client.get(format!("{}{path}", self.site)))
            .await
    }

    /// `fields` are encoded already.
    fn form(&self, path: &str, fields: &str) -> RequestBuilder {
        self.client
            .post(format!("{}{path}", self.site))
            .body(format!("{fields}&proof={}", self.proof))
    }

    /// Gives the page that the form leads to.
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

    /// Every page that links lead to, but one only of those that differ in nothing but their choices.
    async fn crawl(&mut self) -> BTreeMap<String, Answer> {
        let mut waiting = vec!["/".to_owned()];
        let mut seen = HashSet::new();
        let mut pages = BTreeMap::new();
        while let Some(path) = waiting.pop() {
            let named = |part: &&str| {
                ["farm=", "turbine=", "id="]
                    .iter()
                    .any(|name| part.starts_with(name))
            };
            let kind = path.split(['?', '&']).map(|part| {
                if named(&part) {
                    part
                } else {
                    part.split('=').next().unwrap()
                }
            });
            if seen.insert(
                kind.map(str::to_owned)
                    .collect::<std::collections::BTreeSet<_>>(),
            ) {
                let page = self.get(&path).await;
                assert_eq!(page.status, 200, "{path}: {}", page.text);
                waiting.extend(
                    page.attributes("href=\"")
                        .into_iter()
                        .filter(|link| !link.starts_with('#')),
                );
                pages.insert(path, page);
            }
        }
        pages
    }
}
