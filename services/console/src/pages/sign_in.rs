//! Signing in with a token, and out.

use axum::http::StatusCode;
use maud::html;
use rotorwatch_domain::{AccessRole, Code, Result, Secret};

use crate::{
    answer::Reply,
    layout::Page,
    link::Link,
    parts::sentence,
    visit::{Visit, grant_of},
};

pub(crate) const PATH: &str = "/sign-in";

/// Where to go afterwards. It is never another site.
fn next(visit: &Visit) -> &str {
    let next = visit.params.text("next");
    let is_plain = next
        .bytes()
        .all(|byte| byte.is_ascii_graphic() && byte != b'\\');
    if is_plain && next.starts_with('/') && !next.starts_with("//") {
        next
    } else {
        "/"
    }
}

fn page(visit: &Visit, refusal: Option<&str>) -> Result<Reply> {
    let fields = html! {
        // A password manager files the token under this name.
        input name="name" value="Rotorwatch" autocomplete="username" hidden;
        label.grow { "Your token" input type="password" name="token" autocomplete="current-password" required autofocus; }
        button.main { "Sign in" }
    };
    let body = html! { div.card.narrow {
        @if let Some(refusal) = refusal { p.card.critical role="alert" { (sentence(refusal)) } }
        (visit.form(&Link::to(PATH).with("next", next(visit)), fields))
        p.soft.small { "No token? An administrator makes one with " code { "rotorwatch tokens create NAME --role operator" } }
    } };
    let status = refusal.map_or(StatusCode::OK, |_| StatusCode::FORBIDDEN);
    Page {
        status,
        title: "Sign in".to_owned(),
        ..Page::default()
    }
    .reply(html! {}, body)
}

pub(crate) async fn show(visit: Visit) -> Result<Reply> {
    page(&visit, None)
}

pub(crate) async fn enter(visit: Visit) -> Result<Reply> {
    let token = Secret::new(visit.params.text("token"));
    match grant_of(&visit.registry, Some(&token)).await {
        Ok(Some(grant)) if !grant.role.includes(AccessRole::Viewer) => page(
            &visit,
            Some(
                "this token may send rows, but not read them; ask for a viewer's or an operator's",
            ),
        ),
        Ok(grant) => Ok(Reply::Enter(
            next(&visit).to_owned(),
            visit.session.token_cookie(grant.map(|_| &token)),
        )),
        Err(error) if matches!(error.code, Code::Unauthenticated | Code::Invalid) => {
            page(&visit, Some(&error.message))
        }
        Err(error) => Err(error),
    }
}

pub(crate) async fn leave(visit: Visit) -> Result<Reply> {
    Ok(Reply::Enter(
        PATH.to_owned(),
        visit.session.token_cookie(None),
    ))
}
