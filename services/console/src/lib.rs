//! The operator's web pages. They are rendered here, need no script, and come from what the services say over gRPC to
//! the visitor's own token: the console keeps nothing, and has no rights of its own.

mod alarm_actions;
mod alarm_list;
mod answer;
mod layout;
mod link;
mod pages;
mod params;
mod parts;
mod session;
mod visit;

use std::sync::Arc;

use axum::{
    Router,
    http::header::{CACHE_CONTROL, CONTENT_TYPE},
    routing::{MethodRouter, get},
    serve::ListenerExt,
};
use futures::FutureExt;
use rotorwatch_domain::{Error, Result};
use rotorwatch_rpc::{Detector, Listener, Registry, Services, Shutdown, Tally, Tls, TlsListener};

use self::{
    answer::{action, page},
    pages::{
        alarm, alarms, corrections, download, evaluation, farm, job, models, portfolio, sign_in,
        turbine, version,
    },
};

pub struct Settings {
    pub listener: Listener,
    pub registry: Registry,
    pub detector: Detector,
    /// With an identity, it serves HTTPS.
    pub tls: Tls,
    /// Whether other machines may use it while the services ask for no token.
    pub allow_unauthenticated: bool,
}

/// Who may use the console while the services ask for no token.
#[derive(Clone, Copy)]
enum OpenTo {
    Nobody,
    ThisMachine,
    Anyone,
}

struct Console {
    registry: Registry,
    detector: Detector,
    secure: bool,
    open_to: OpenTo,
    answers: Tally,
}

fn file(kind: &'static str, text: String) -> MethodRouter<Arc<Console>> {
    get(([(CONTENT_TYPE, kind), (CACHE_CONTROL, "max-age=600")], text))
}

fn routes() -> Router<Arc<Console>> {
    let style = [rotorwatch_report::STYLE, include_str!("console.css")].concat();
    Router::new()
        .route("/", page(portfolio::show))
        .route("/alarms", page(alarms::show).merge(action(alarms::act)))
        .route("/alarms.csv", page(alarms::download))
        .route("/alarm", page(alarm::show).merge(action(alarm::act)))
        .route("/repair", action(turbine::log_repair))
        .route("/farm", page(farm::show))
        .route("/turbine", page(turbine::show))
        .route("/turbine.csv", page(download::rows))
        .route(
            "/corrections",
            page(corrections::show).merge(action(corrections::correct)),
        )
        .route(
            "/models",
            page(models::show).merge(action(models::make_move)),
        )
        .route("/retrain", action(models::retrain))
        .route("/evaluate", action(evaluation::start))
        .route("/version", page(version::show))
        .route("/job", page(job::show).merge(action(job::cancel)))
        .route(
            sign_in::PATH,
            page(sign_in::show).merge(action(sign_in::enter)),
        )
        .route("/sign-out", action(sign_in::leave))
        .route("/style.css", file("text/css; charset=utf-8", style))
        .route(
            "/icon.svg",
            file("image/svg+xml", include_str!("icon.svg").to_owned()),
        )
        .fallback(page(pages::missing))
        .method_not_allowed_fallback(page(pages::missing))
        .layer(axum::middleware::map_response(answer::protect))
}

pub fn start(settings: Settings, services: &mut Services, shutdown: Shutdown) -> Result<()> {
    let Settings {
        listener,
        registry,
        detector,
        tls,
        allow_unauthenticated,
    } = settings;
    let open_to = match (allow_unauthenticated, listener.is_loopback()) {
        (true, _) => OpenTo::Anyone,
        (false, true) => OpenTo::ThisMachine,
        (false, false) => OpenTo::Nobody,
    };
    let answers = services.metrics.tally(
        "pages",
        "The console's answers",
        "outcome",
        &answer::OUTCOMES,
    );
    let console = Console {
        registry,
        detector,
        secure: tls.identity.is_some(),
        open_to,
        answers,
    };
    let routes = routes().with_state(Arc::new(console));
    let stop = shutdown.cancelled_owned();
    let socket = listener.into_socket();
    let serving = if tls.identity.is_some() {
        axum::serve(TlsListener::for_web(socket, &tls)?, routes)
            .with_graceful_shutdown(stop)
            .into_future()
            .boxed()
    } else {
        let socket = socket.tap_io(|stream| _ = stream.set_nodelay(true));
        axum::serve(socket, routes)
            .with_graceful_shutdown(stop)
            .into_future()
            .boxed()
    };
    services.add_server(async { serving.await.map_err(Error::internal_from) });
    Ok(())
}
