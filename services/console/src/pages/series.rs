//! Chooses the signal and the period of a turbine's page or download, and reads their rows.

use futures::TryStreamExt;
use rotorwatch_domain::{
    Alarm, Component, Error, Farm, Frame, MonitoringPlan, Period, Result, Role, Scores, Signal,
    Span, Timestamp, Turbine, TurbineStatus, Zone,
};
use rotorwatch_rpc::{AlarmFilter, Selection};

use crate::{params::Params, visit::Visit, widgets::alarm_list::by_urgency};

const DEFAULT_DAYS: u16 = 90;

pub(super) struct Series {
    pub(super) plan: MonitoringPlan,
    pub(super) turbine: Turbine,
    pub(super) status: Option<TurbineStatus>,
    /// The turbine's alarms, with the most urgent first.
    pub(super) alarms: Vec<Alarm>,
    pub(super) signal: Signal,
    /// The component whose control chart is shown with the signal.
    pub(super) component: Option<Component>,
    /// The number of days that are shown, up to the last row. `None` if the request gave dates.
    pub(super) days: Option<u16>,
    /// The values of the signal, the wind speed and the power.
    pub(super) rows: Frame,
    pub(super) scores: Scores,
}

pub(super) fn with_role(farm: &Farm, role: Role) -> Option<&Signal> {
    farm.signals.iter().find(|signal| signal.is(role))
}

fn component_of(signal: &Signal) -> Option<Component> {
    signal.component.clone().or(match signal.role {
        Some(Role::Power) => Some(Component::performance()),
        Some(Role::NacellePosition | Role::Vane) => Some(Component::yaw()),
        Some(Role::WindSpeed | Role::AmbientTemperature) => Some(Component::instruments()),
        _ => None,
    })
}

/// The signal to show, and the component whose control chart goes with it.
///
/// The signal is the one that the request names, or else that of the most urgent open alarm, or
/// else `default_signal`.
fn subject(visit: &Visit, farm: &Farm, alarms: &[Alarm]) -> Result<(Signal, Option<Component>)> {
    let mut component: Option<Component> = visit.params.get("component")?;
    let is_relevant = |alarm: &Alarm| match &component {
        Some(component) => alarm.component == *component,
        None => alarm.component != Component::data_feed(),
    };
    let open_alarm = alarms
        .iter()
        .find(|alarm| alarm.is_open() && is_relevant(alarm));

    let signal = if let Some(name) = visit.params.get("signal")? {
        farm.signal(&name)
    } else if let Some(alarm) = open_alarm {
        component = Some(alarm.component.clone());
        farm.signal(alarm.lead_signal())
    } else {
        default_signal(farm, component.as_ref())?.clone()
    };
    let component = component.or_else(|| component_of(&signal));
    Ok((signal, component))
}

/// The first signal of `component`, or else the power, or else the farm's first signal.
fn default_signal<'a>(farm: &'a Farm, component: Option<&Component>) -> Result<&'a Signal> {
    let of_component = farm
        .signals
        .iter()
        .find(|signal| component.is_some() && component_of(signal).as_ref() == component);
    of_component
        .or(with_role(farm, Role::Power))
        .or(farm.signals.first())
        .ok_or_else(|| {
            Error::not_found(format!(
                "farm {} has no signals yet; send rows with `rotorwatch import`",
                farm.id
            ))
        })
}

/// The period from the start of the day `from` to the end of the day `to`, in the farm's zone.
/// Either parameter may be missing.
fn requested_dates(params: &Params, zone: &Zone) -> Result<Period> {
    let end_of_day = |time: Timestamp| {
        let next_day = zone.civil(time).date().tomorrow().ok()?;
        zone.instant_of(next_day.into()).ok()
    };
    let dates = Period::between(
        params.time("from", zone)?,
        params.time("to", zone)?.and_then(end_of_day),
    );
    if dates.from >= dates.until {
        return Err(Error::invalid("the first day is after the last"));
    }
    Ok(dates)
}

/// All the rows and scores of a selection of one turbine.
pub(super) async fn read_history(visit: &Visit, selection: &Selection) -> Result<(Frame, Scores)> {
    let rows = async {
        visit
            .detector
            .rows(selection)
            .await?
            .map_ok(|(_, rows)| rows)
            .try_collect()
            .await
    };
    let scores = async {
        let mut pieces = visit.detector.scores(selection).await?;
        let mut scores = Scores::default();
        while let Some((_, later)) = pieces.try_next().await? {
            scores.append(later);
        }
        Ok(scores)
    };
    let (rows, scores) = tokio::try_join!(rows, scores)?;
    Ok((Frame::merge(rows), scores))
}

impl Series {
    pub(super) async fn read(visit: &Visit) -> Result<Self> {
        let plan = visit.plan().await?;
        let farm = &plan.farm;
        let params = &visit.params;
        let filter = AlarmFilter {
            farm: Some(farm.id.clone()),
            turbine: params.get("turbine")?,
            open_only: false,
        };
        let (turbine, statuses, alarms) = tokio::try_join!(
            visit.turbine(&farm.id),
            visit.detector.statuses(&farm.id),
            visit.detector.alarms(&filter)
        )?;
        let status = statuses
            .into_iter()
            .find(|status| status.turbine == turbine.id);
        let alarms = by_urgency(alarms);
        let (signal, component) = subject(visit, farm, &alarms)?;

        let dates = requested_dates(params, &plan.reporting.zone())?;
        let days = (dates == Period::ALWAYS).then_some(params.get("days")?.unwrap_or(DEFAULT_DAYS));
        let period_ending_at = |last_row_time: Option<&Timestamp>| match (days, last_row_time) {
            (Some(days), Some(&last_row_time)) => Period::between(
                Some(last_row_time + Span::ROW - Span::days(days.into())),
                None,
            ),
            _ => dates,
        };
        let power_curve_signals = [Role::WindSpeed, Role::Power]
            .into_iter()
            .filter_map(|role| with_role(farm, role));
        let selection = Selection {
            turbines: vec![turbine.id.clone()],
            signals: power_curve_signals
                .chain([&signal])
                .map(|signal| signal.name.clone())
                .collect(),
            components: component.iter().cloned().collect(),
            ..Selection::of(
                &farm.id,
                period_ending_at(status.as_ref().and_then(|status| status.last_row.as_ref())),
            )
        };
        let (rows, scores) = read_history(visit, &selection).await?;
        let rows = rows.during(period_ending_at(rows.times().last()));
        Ok(Self {
            plan,
            turbine,
            status,
            alarms,
            signal,
            component,
            days,
            rows,
            scores,
        })
    }
}
