//! The console's pages, from a process of its own: with 10,000 turbines, and with two years of a farm.

use anyhow::{Context, Result, ensure};
use rotorwatch_domain::*;
use rotorwatch_rpc::AlarmFilter;

use crate::{
    farm::Trained,
    support::{Server, Timings},
    tick::{TURBINES, play, register},
};

const FARMS: usize = 500;
const LOADS: usize = 20;
const TURBINE: &str = "farm=Farm+0&turbine=WT01";

/// Three turbines' stators run 45 K hot from then on.
fn overheat(trained: &mut Trained, from: Timestamp) -> Result<()> {
    for (_, rows) in &mut trained.rows[..3] {
        let hot = Period::between(Some(from), None).rows(rows.times());
        let values = rows
            .column_mut(&"Stator temperature (°C)".parse()?)
            .context("no stator")?;
        values[hot].iter_mut().for_each(|value| *value += 45.0);
    }
    Ok(())
}

async fn load(trained: &Trained, farms: usize, until: Timestamp, pages: &[&str]) -> Result<()> {
    let folder = tempfile::tempdir()?;
    // A trainer would take the jobs that the models are registered under.
    let registry = Server::start("registry", folder.path(), &[])?;
    register(&registry.registry()?, trained, farms).await?;
    drop(registry);
    let server = Server::start("all", folder.path(), &[])?;
    play(&server, trained, farms, Period::new(trained.until, until)).await?;
    let alarms = server
        .detector()?
        .alarms(&AlarmFilter {
            open_only: true,
            ..AlarmFilter::default()
        })
        .await?;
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
    let alarm = format!(
        "/alarm?id={}",
        alarms
            .iter()
            .max_by_key(|alarm| alarm.urgency())
            .context("no alarm")?
            .id
    );
    for page in pages.iter().copied().chain([alarm.as_str()]) {
        let mut times = Timings::default();
        let mut bytes = 0;
        for _ in 0..LOADS {
            let url = format!("{}{}", console.address, page.replace("TURBINE", TURBINE));
            let body = times
                .time(async {
                    client
                        .get(url)
                        .send()
                        .await?
                        .error_for_status()?
                        .bytes()
                        .await
                })
                .await?;
            bytes = body.len();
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
    let mut trained = Trained::going_on(folder.path(), TURBINES, 731).await?;
    let start = trained.until;
    let end = trained.until + Span::days(731);
    overheat(&mut trained, end - Span::days(100))?;
    let long = [
        "/turbine?TURBINE",
        "/turbine?TURBINE&days=731",
        "/turbine.csv?TURBINE&days=731",
        "/version?TURBINE",
        "/farm?farm=Farm+0",
        "/farm?farm=Farm+0&days=365",
        "/alarms?farm=Farm+0&state=all",
    ];
    load(&trained, 1, end, &long).await?;
    overheat(&mut trained, start + Span::DAY)?;
    let wide = [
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
    load(&trained, FARMS, start + Span::days(2), &wide).await
}
