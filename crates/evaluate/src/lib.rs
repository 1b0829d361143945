//! How good models and alarms are: accuracy, injected faults, the logbook, money, the gate, and the CARE score.

mod accuracy;
mod care;
mod gate;
mod injection;
mod logbook;
mod misalignment;
mod shapes;

pub use accuracy::{Errors, Metrics};
pub use care::{CareEvent, CareRow, CareScore};
pub use gate::{Contender, Hearing};
pub use injection::{Fault, FaultSizes};
pub use logbook::{Notice, Verdicts};
pub use misalignment::Misalignment;
pub use shapes::FaultShape;
