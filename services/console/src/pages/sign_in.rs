//! Signing in with a token, and signing out.

use axum::http::StatusCode;
use maud::html;
use rotorwatch_domain::{AccessRole, Code, Result, Secret};

use crate::{
    layout::Page,
    link::{Link, SIGN_IN_PATH},
    reply::Reply,
    visit::{Visit, grant_of},
    widgets::text::sentence,
};

/// Where to go after signing in. Anything that could lead to another site is replaced by `/`.
fn next_path(visit: &Visit) -> &str {
    let next_path = visit.params.text("next");
    let is_plain = next_path
        .bytes()
        .all(|byte| byte.is_ascii_graphic() && byte != b'\\');
    if is_plain && next_path.starts_with('/') && !next_path.starts_with("//") {
        next_path
    } else {
        "/"
    }
}

/// The sign-in page. `refusal` is the reason that the last attempt failed.
fn page(visit: &Visit, refusal: Option<&str>) -> Result<Reply> {
    let fields = html! {
        // A password manager files the token under this name.
        input name="name" value="Rotorwatch" autocomplete="username" hidden;
        label.grow {
            "Your token"
            input type="password" name="token" autocomplete="current-password" required autofocus;
        }
        button.main { "Sign in" }
    };
    let body = html! {
        div.card.narrow {
            @if let Some(refusal) = refusal { p.card.critical role="alert" { (sentence(refusal)) } }
            (visit.form(&Link::to(SIGN_IN_PATH).with("next", next_path(visit)), fields))
            p.soft.small {
                "No token? An administrator makes one with "
                code { "rotorwatch tokens create NAME --role operator" }
            }
        }
    };
    let status = refusal.map_or(StatusCode::OK, |_| StatusCode::FORBIDDEN);
    Ok(Reply::Page(Page {
        status,
        title: "Sign in".to_owned(),
        body,
        ..Page::default()
    }))
}

pub(crate) async fn show(visit: Visit) -> Result<Reply> {
    page(&visit, None)
}

pub(crate) async fn sign_in(visit: Visit) -> Result<Reply> {
    let token = Secret::new(visit.params.text("token"));
    match grant_of(&visit.registry, Some(&token)).await {
        Ok(Some(grant)) if !grant.role.includes(AccessRole::Viewer) => page(
            &visit,
            Some(
                "this token may send rows, but not read them; ask for a viewer's or an operator's",
            ),
        ),
        Ok(grant) => Ok(Reply::SetCookie {
            cookie: visit.session.token_cookie(grant.map(|_| &token)),
            next: next_path(&visit).to_owned(),
        }),
        Err(error) if matches!(error.code, Code::Unauthenticated | Code::Invalid) => {
            page(&visit, Some(&error.message))
        }
        Err(error) => Err(error),
    }
}

pub(crate) async fn sign_out(visit: Visit) -> Result<Reply> {
    Ok(Reply::SetCookie {
        cookie: visit.session.token_cookie(None),
        next: SIGN_IN_PATH.to_owned(),
    })
}
