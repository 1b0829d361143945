//! The signal and the period that a turbine's page or its download is of, and their rows.

use futures::TryStreamExt;
use rotorwatch_domain::{
    Alarm, Component, Error, Farm, Frame, MonitoringPlan, Period, Result, Role, Scores, Signal,
    Span, Timestamp, Turbine, TurbineStatus, Zone,
};
use rotorwatch_rpc::{AlarmFilter, Selection};

use crate::{alarm_list::by_urgency, params::Params, visit::Visit};

const USUAL_DAYS: u16 = 90;

pub(super) struct Series {
    pub(super) plan: MonitoringPlan,
    pub(super) turbine: Turbine,
    pub(super) status: Option<TurbineStatus>,
    /// The most urgent first.
    pub(super) alarms: Vec<Alarm>,
    pub(super) signal: Signal,
    /// Whose control chart goes with it.
    pub(super) component: Option<Component>,
    /// The length that was asked for, where no dates were.
    pub(super) days: Option<u16>,
    /// Of the signal, the wind and the power.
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

/// What the address names; or else what the most urgent open alarm is about; or else the power.
fn subject(visit: &Visit, farm: &Farm, alarms: &[Alarm]) -> Result<(Signal, Option<Component>)> {
    let component: Option<Component> = visit.params.get("component")?;
    let alarm = alarms.iter().find(|alarm| {
        alarm.is_open()
            && component
                .as_ref()
                .map_or(alarm.component != Component::data_feed(), |wanted| {
                    *wanted == alarm.component
                })
    });
    let (signal, component) = match (visit.params.get("signal")?, alarm) {
        (Some(name), _) => (farm.signal(&name), component),
        (None, Some(alarm)) => (farm.signal(alarm.lead()), Some(alarm.component.clone())),
        (None, None) => {
            let of_component = farm
                .signals
                .iter()
                .find(|signal| component.is_some() && component_of(signal) == component);
            let signal = of_component
                .or(with_role(farm, Role::Power))
                .or(farm.signals.first())
                .ok_or_else(|| {
                    Error::not_found(format!(
                        "farm {} has no signals yet; send rows with `rotorwatch import`",
                        farm.id
                    ))
                })?;
            (signal.clone(), component)
        }
    };
    let component = component.or_else(|| component_of(&signal));
    Ok((signal, component))
}

/// From the start of the day `from` to the end of the day `to`, by the farm's clocks. Either may be left out.
fn dates(params: &Params, zone: &Zone) -> Result<Period> {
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
pub(super) async fn read_history(visit: &Visit, wanted: &Selection) -> Result<(Frame, Scores)> {
    let rows = async {
        visit
            .detector
            .rows(wanted)
            .await?
            .map_ok(|(_, rows)| rows)
            .try_collect()
            .await
    };
    let scores = async {
        let mut pieces = visit.detector.scores(wanted).await?;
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

        let dates = dates(params, &plan.reporting.zone())?;
        let days = (dates == Period::ALWAYS).then_some(params.get("days")?.unwrap_or(USUAL_DAYS));
        let up_to = |last: Option<&Timestamp>| match (days, last) {
            (Some(days), Some(&last)) => {
                Period::between(Some(last + Span::ROW - Span::days(days.into())), None)
            }
            _ => dates,
        };
        let curve = [Role::WindSpeed, Role::Power]
            .into_iter()
            .filter_map(|role| with_role(farm, role));
        let wanted = Selection {
            turbines: vec![turbine.id.clone()],
            signals: curve
                .chain([&signal])
                .map(|signal| signal.name.clone())
                .collect(),
            components: component.iter().cloned().collect(),
            ..Selection::of(
                &farm.id,
                up_to(status.as_ref().and_then(|status| status.last_row.as_ref())),
            )
        };
        let (rows, scores) = read_history(visit, &wanted).await?;
        let rows = rows.during(up_to(rows.times().last()));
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
