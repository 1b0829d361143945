//! Converts between the working structs and the records of the current format.

use std::collections::{BTreeMap, VecDeque};

use rotorwatch_domain::{
    Alarm, Component, Contribution, FarmId, Losses, Reading, RecentRows, SignalName, Span,
    Timestamp, TurbineId, TurbineStatus, Version,
};

use super::format_2 as record;
use crate::{
    Monitor,
    alarms::{
        incidents::{Check, Incident, Incidents, Topic},
        notices::{Member, Notice, Notices, Subject},
        wording::Wording,
    },
    checks::{
        instruments::{Differences, Instruments},
        offset::OffsetChart,
        sensors::{BadReadings, Health, Stillness},
        settling::Settling,
        sudden::{LastHour, RecentRow, Step},
        yaw::{PowerLoss, Shortfall, Yaw},
    },
    course::{Course, CourseDay, load_fit::LoadFit},
    drift::{
        ChannelCharts, Drift, Judged, RecentSizes, Side, SignalState,
        baseline::Baseline,
        chart::Chart,
        cusum::Cusum,
        day::{Block, Day},
        peers::Departure,
        statistics::STATISTICS,
    },
    energy::{
        Activity, PowerSample,
        ledger::{EnergyStart, Ledger, RecentShortfall, Shortfalls},
    },
    methods::{Memory, Point},
    watch::{PastDay, Sensor, SharedHeat, Track, Watch},
};

/// A working type, and the record that it is stored as.
pub(super) trait Stored {
    type Record;

    fn save(&self) -> Self::Record;

    fn restore(record: Self::Record) -> Self;
}

/// Pairs a struct with the record of the same name, field by field. Use braces for a record with
/// named fields, and parentheses for a tuple record, whose fields are listed in stored order. A
/// vector named after `unstored` is empty between calls to the monitor, so it is not stored.
macro_rules! stored_struct {
    ($name:ident { $($field:ident),+ } $(unstored $unstored:ident)?) => {
        impl Stored for $name {
            type Record = record::$name;

            fn save(&self) -> Self::Record {
                record::$name { $($field: self.$field.save()),+ }
            }

            fn restore(record: Self::Record) -> Self {
                Self {
                    $($field: Stored::restore(record.$field),)+
                    $($unstored: Vec::new())?
                }
            }
        }
    };
    ($name:ident ( $($field:ident),+ )) => {
        impl Stored for $name {
            type Record = record::$name;

            fn save(&self) -> Self::Record {
                record::$name($(self.$field.save()),+)
            }

            fn restore(record::$name($($field),+): Self::Record) -> Self {
                Self { $($field: Stored::restore($field)),+ }
            }
        }
    };
}

/// Pairs an enum with the record of the same name, variant by variant.
macro_rules! stored_enum {
    ($name:ident: $($variant:ident $(($($item:ident),+))? $({ $field:ident })?),+) => {
        impl Stored for $name {
            type Record = record::$name;

            fn save(&self) -> Self::Record {
                match self {
                    $(Self::$variant $(($($item),+))? $({ $field })? => {
                        record::$name::$variant
                            $(($($item.save()),+))?
                            $({ $field: $field.save() })?
                    })+
                }
            }

            fn restore(record: Self::Record) -> Self {
                match record {
                    $(record::$name::$variant $(($($item),+))? $({ $field })? => {
                        Self::$variant
                            $(($(Stored::restore($item)),+))?
                            $({ $field: Stored::restore($field) })?
                    })+
                }
            }
        }
    };
}

/// Makes a type its own record. This is for numbers, and for the domain's types, which are stored
/// in the same form elsewhere.
macro_rules! stored_as_they_are {
    ($($name:ty),+) => {
        $(impl Stored for $name {
            type Record = Self;

            fn save(&self) -> Self {
                self.clone()
            }

            fn restore(record: Self) -> Self {
                record
            }
        })+
    };
}

stored_struct!(Monitor {
    clock,
    turbines,
    notices
});
stored_struct!(Watch {
    status,
    detector,
    start,
    incidents,
    day,
    drift,
    past_days,
    shared_heat,
    sensors,
    settling,
    instruments,
    yaw,
    covered,
    recent_rows,
    courses,
    ledger,
    feed,
    missed,
    silent_since,
    stale_since,
    repairs,
    expected_changes,
    has_new_verdict
});

stored_struct!(Incidents { farm, turbine, version, incidents } unstored changes);
stored_struct!(Incident {
    alarm,
    topic,
    wording,
    holding,
    rezeroed,
    critical_step_at,
    energy_start
});
stored_struct!(Notices { notices } unstored changes);
stored_struct!(Notice {
    alarm,
    wording,
    members
});
stored_struct!(Member(component, since, until));
stored_enum!(Subject: Sensor(signal), Feed, SharedHeat(component));
stored_enum!(Topic: Fault, Info, Standing);
stored_enum!(Side: Harmful, Reverse, Shared);
stored_enum!(Check:
    Drift(component, side),
    Sudden(signal),
    Rule(signal, is_harmful),
    Thermometer,
    StuckNacelle,
    MisalignedNacelle,
    DirectionSensor,
    UnlikePeers(component)
);
stored_enum!(Wording:
    Temperature { sudden },
    Power { sudden },
    Other { sudden },
    HotAtLoad,
    HotSpells,
    HotterThanPeers,
    WeakerThanPeers,
    Shared,
    Recalibrated,
    Thermometer { compared },
    Anemometer,
    OffTheWind(degrees),
    StuckNacelle,
    MisalignedNacelle,
    DirectionSensor,
    Frozen,
    Impossible,
    Missing,
    Silent
);

stored_struct!(Drift {
    signals,
    channels,
    judged
});
stored_struct!(SignalState(signal, today, baseline, recent));
stored_struct!(Day(blocks, error_sum, expected_sum, deviation_sum));
stored_struct!(Block(rows, weight, weighted_sum, squared_load_sum));
stored_struct!(Baseline(level, anchor, waiting, learning));
stored_struct!(RecentSizes(
    departure,
    departure_in_unit,
    error,
    peer_error,
    peers
));
stored_struct!(Chart(
    cusum,
    interim,
    widening,
    outlier_days,
    recent_high,
    judged_level
));
stored_struct!(Cusum(level, since));
stored_struct!(Judged {
    component,
    side,
    days_gone
});
stored_struct!(PastDay { day, departures });
stored_struct!(Departure(blocks, mean, error, is_under_alarm));
stored_struct!(SharedHeat {
    component,
    since,
    lead,
    has_verdict
});

stored_struct!(Sensor(
    signal,
    health,
    stillness,
    last_hour,
    track,
    is_under_alarm
));
stored_struct!(Health(current, reported, good_rows));
stored_struct!(BadReadings {
    reading,
    since,
    rows
});
stored_struct!(Stillness {
    since,
    value,
    rows,
    range,
    last_row,
    unbroken
});
stored_struct!(LastHour(rows, unbroken, alarmed, rows_gone, last_instant));
stored_struct!(RecentRow(time, error, score, observed));
stored_struct!(Step { at, size, instant });
stored_struct!(Track {
    memory,
    point,
    beyond
});
stored_struct!(Memory { sums, from });
stored_struct!(Point {
    level,
    error,
    since
});
stored_struct!(Settling {
    last_row,
    unknown_rows,
    until
});
stored_struct!(Instruments {
    pending,
    today,
    recent,
    long,
    last_air,
    doubted_until,
    air,
    air_compared
});
stored_struct!(Differences { sums });
stored_struct!(OffsetChart {
    high,
    low,
    size,
    accepted
});
stored_struct!(Yaw {
    position,
    turned_at,
    turn_errors,
    excess,
    excess_rows,
    excess_loss,
    stuck_level,
    today,
    misalignment,
    misalignment_loss
});
stored_struct!(PowerLoss {
    against_model,
    against_curve
});
stored_struct!(Shortfall {
    rows,
    lacking,
    expected,
    deviation
});

stored_struct!(Course(
    signal,
    days,
    highest_today,
    unconfirmed,
    was_impossible,
    large_days,
    load_fit,
    was_too_calm
));
stored_struct!(CourseDay(day, sizes, highest, squared_load));
stored_struct!(LoadFit(rows, x, x_squared, y, xy));
stored_struct!(Ledger {
    pending,
    recent_shortfall,
    total,
    at_rows,
    at_days,
    months
});
stored_struct!(RecentShortfall(lacking, expected));
stored_struct!(Shortfalls(
    running,
    held_back,
    stopped,
    below_peers,
    expected,
    running_without_alarm,
    expected_without_alarm
));
stored_struct!(EnergyStart {
    time,
    total,
    baseline_share
});
stored_struct!(PowerSample {
    activity,
    power_kw,
    curve_kw,
    rated_kw,
    below_peers_kw,
    has_fault,
    is_off_the_wind
});
stored_enum!(Activity: Running, HeldBack, Stopped, LoggedCurtailment, LoggedStop, Unknown);

stored_as_they_are!(
    bool, u32, f32, f64, Losses, String, Span, Timestamp, Version, Reading, RecentRows
);
stored_as_they_are!(
    FarmId,
    TurbineId,
    SignalName,
    Component,
    Contribution,
    Alarm,
    TurbineStatus
);

impl Stored for ChannelCharts {
    type Record = record::ChannelCharts;

    fn save(&self) -> Self::Record {
        let named = STATISTICS
            .iter()
            .zip(&self.harmful)
            .map(|(statistic, chart)| (statistic.name.to_owned(), chart.save()));
        record::ChannelCharts {
            members: self.members.clone(),
            harmful: named.collect(),
            reverse: self.reverse.save(),
            shared: self.shared.save(),
        }
    }

    fn restore(mut record: Self::Record) -> Self {
        Self {
            members: record.members,
            harmful: STATISTICS.map(|statistic| {
                record
                    .harmful
                    .remove(statistic.name)
                    .map(Chart::restore)
                    .unwrap_or_default()
            }),
            reverse: Chart::restore(record.reverse),
            shared: Chart::restore(record.shared),
        }
    }
}

impl<T: Stored> Stored for Option<T> {
    type Record = Option<T::Record>;

    fn save(&self) -> Self::Record {
        self.as_ref().map(T::save)
    }

    fn restore(record: Self::Record) -> Self {
        record.map(T::restore)
    }
}

impl<A: Stored, B: Stored> Stored for (A, B) {
    type Record = (A::Record, B::Record);

    fn save(&self) -> Self::Record {
        (self.0.save(), self.1.save())
    }

    fn restore(record: Self::Record) -> Self {
        (A::restore(record.0), B::restore(record.1))
    }
}

impl<T: Stored, const LENGTH: usize> Stored for [T; LENGTH] {
    type Record = [T::Record; LENGTH];

    fn save(&self) -> Self::Record {
        self.each_ref().map(T::save)
    }

    fn restore(record: Self::Record) -> Self {
        record.map(T::restore)
    }
}

impl<T: Stored> Stored for Vec<T> {
    type Record = Vec<T::Record>;

    fn save(&self) -> Self::Record {
        self.iter().map(T::save).collect()
    }

    fn restore(record: Self::Record) -> Self {
        record.into_iter().map(T::restore).collect()
    }
}

impl<T: Stored> Stored for VecDeque<T> {
    type Record = Vec<T::Record>;

    fn save(&self) -> Self::Record {
        self.iter().map(T::save).collect()
    }

    fn restore(record: Self::Record) -> Self {
        Vec::restore(record).into()
    }
}

impl<K: Stored + Ord, V: Stored> Stored for BTreeMap<K, V> {
    type Record = Vec<(K::Record, V::Record)>;

    fn save(&self) -> Self::Record {
        self.iter()
            .map(|(key, value)| (key.save(), value.save()))
            .collect()
    }

    fn restore(record: Self::Record) -> Self {
        record.into_iter().map(<(K, V)>::restore).collect()
    }
}
