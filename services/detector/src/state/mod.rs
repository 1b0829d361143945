//! The state in memory that all of a detector's tasks and calls share.
//!
//! A task that needs several locks takes them in one of these orders:
//!
//! - To change a farm's progress or corrections: `FarmHandle::is_local` for reading (through
//!   `lock_placement`), and then `FarmHandle::pass_cache`.
//! - To freeze a farm for a move or a deletion: `FarmHandle::is_local` for writing, then
//!   `Detector::placement_update_lock`, and then `Detector::farms`.

pub(crate) mod budget;
pub(crate) mod counters;
pub(crate) mod detector;
pub(crate) mod driver_state;
pub(crate) mod farm;
pub(crate) mod pass_cache;
pub(crate) mod series;
