//! Times the console's pages, served by a separate process: with 10,000 turbines, and with two
//! years of one farm.

use anyhow::{Context, Result, ensure};
use rotorwatch_domain::*;
use rotorwatch_rpc::AlarmFilter;

use crate::{
    farm::TrainedFarm,
    process::Server,
    tick::{TURBINES, register, send_period},
    timings::Timings,
};

const FARMS: usize = 500;
const LOADS_PER_PAGE: usize = 20;
const TWO_YEARS_DAYS: i64 = 731;
/// Replaces the word `TURBINE` in a page's path.
const TURBINE_QUERY: &str = "farm=Farm+0&turbine=WT01";

/// Makes the stators of three turbines 45 K too hot from `from` on.
fn overheat(trained: &mut TrainedFarm, from: Timestamp) -> Result<()> {
    for (_, rows) in &mut trained.rows[..3] {
        let hot = Period::between(Some(from), None).rows(rows.times());
        let values = rows
            .column_mut(&"Stator temperature (°C)".parse()?)
            .context("no stator")?;
        values[hot].iter_mut().for_each(|value| *value += 45.0);
    }
    Ok(())
}

/// Monitors `farms` copies of the trained farm up to `until`. Then times each page, and the page of
/// the most urgent alarm.
async fn time_pages(
    trained: &TrainedFarm,
    farms: usize,
    until: Timestamp,
    pages: &[&str],
) -> Result<()> {
    let folder = tempfile::tempdir()?;
    // The registry runs alone at first, since a trainer would claim the jobs of `register`.
    let registry = Server::start("registry", folder.path(), &[])?;
    register(&registry.registry()?, trained, farms).await?;
    drop(registry);

    let server = Server::start("all", folder.path(), &[])?;
    send_period(&server, trained, farms, Period::new(trained.until, until)).await?;
    let open_only = AlarmFilter {
        open_only: true,
        ..AlarmFilter::default()
    };
    let alarms = server.detector()?.alarms(&open_only).await?;
    println!(
        "{} turbines, {} of history, {} open alarms",
        farms * TURBINES,
        until - trained.until,
        alarms.len()
    );

    let console = server.console(folder.path())?;
    let client = reqwest::Client::builder()
        .no_proxy()
        .tls_certs_only([])
        .build()?;
    let most_urgent = alarms.iter().max_by_key(|alarm| alarm.urgency());
    let alarm_page = format!("/alarm?id={}", most_urgent.context("no alarm")?.id);

    for page in pages.iter().copied().chain([alarm_page.as_str()]) {
        let mut times = Timings::default();
        let mut bytes = 0;
        for _ in 0..LOADS_PER_PAGE {
            let url = format!(
                "{}{}",
                console.address,
                page.replace("TURBINE", TURBINE_QUERY)
            );
            let fetch = async {
                let response = client.get(url).send().await?;
                response.error_for_status()?.bytes().await
            };
            bytes = times.time(fetch).await?.len();
        }
        ensure!(bytes > 2000, "{page} is empty");
        times.report(&format!("{:.40}, {} kB", page, bytes / 1000));
    }
    Ok(())
}

pub(crate) async fn measure() -> Result<()> {
    #[allow(deprecated, reason = "it is the provider that the binary has")]
    let _ = rustls::crypto::ring::default_provider().install_default();

    let folder = tempfile::tempdir()?;
    let mut trained = TrainedFarm::with_later_days(folder.path(), TURBINES, TWO_YEARS_DAYS).await?;
    let start = trained.until;
    let end = start + Span::days(TWO_YEARS_DAYS);
    overheat(&mut trained, end - Span::days(100))?;

    let long_history_pages = [
        "/turbine?TURBINE",
        "/turbine?TURBINE&days=731",
        "/turbine.csv?TURBINE&days=731",
        "/version?TURBINE",
        "/farm?farm=Farm+0",
        "/farm?farm=Farm+0&days=365",
        "/alarms?farm=Farm+0&state=all",
    ];
    time_pages(&trained, 1, end, &long_history_pages).await?;

    overheat(&mut trained, start + Span::DAY)?;
    let portfolio_pages = [
        "/",
        "/alarms",
        "/alarms?state=all",
        "/alarms?q=stator+WT02",
        "/alarms?severity=critical&unassigned=on",
        "/alarms.csv",
        "/models",
        "/farm?farm=Farm+0",
        "/models?farm=Farm+0",
        "/turbine?TURBINE",
    ];
    time_pages(&trained, FARMS, start + Span::days(2), &portfolio_pages).await
}
