//! Tables of SCADA rows: where their turbines and signals are, and how their cells become
//! ten-minute frames.
//!
//! Start at [`read`], which parses one table. [`Catalogue`] then decides the farm's signals from
//! all tables, and [`assemble`] gives one turbine's frame.
//!
//! | Type | What it is |
//! |---|---|
//! | `fields::Field` | A place in a table that holds values: a column, or one tag's rows of it |
//! | `layout::Column` | One signal of a table. The fields of several turbines may share it |
//! | `layout::Group` | The fields that have the same turbine source, time column and tag |
//! | `parsed::Series` | One turbine's parsed rows of one group |
//! | [`Part`] | The position of a series among the farm's files |
//! | `entry::Entry` | The columns of one name in all files, while their meaning is decided |

mod catalogue;
mod column_numbers;
mod edges;
mod entry;
mod failure_codes;
mod fields;
mod half_days;
mod layout;
mod masts;
mod owner;
mod parsed;
mod reading;
mod resample;
mod rows;
mod shared_times;
mod spool;
mod tags;
mod unique_roles;
mod units;
mod values;
mod wide;

pub(crate) use catalogue::Catalogue;
pub use edges::{Edge, TurbineRows};
pub(crate) use masts::skip_masts;
pub use owner::is_evident_turbine_name;
pub(crate) use owner::{Owner, column_of_evident_names, turbine_column};
pub(crate) use parsed::{Part, SignalFile};
pub(crate) use reading::read;
pub use resample::ten_minute_value;
pub(crate) use resample::{JITTER_SECONDS, Repeats, assemble};
pub(crate) use tags::Tags;
