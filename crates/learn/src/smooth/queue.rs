//! A GPU's queue of fits. Those that wait at the same time, as several farms' do, train as one stack.
//!
//! Pretraining one farm stacks only four networks, which leaves most of a GPU idle. Farms differ in their inputs and
//! targets, so each is padded to the widest: with inputs of zero, and with targets that are never known. Neither changes
//! what a network learns.

use std::{
    collections::VecDeque,
    ops::ControlFlow,
    panic::{AssertUnwindSafe, catch_unwind, resume_unwind},
    sync::mpsc::{Receiver, Sender, channel},
};

use super::{
    Lesson, Network, Schedule, Table,
    kernels::Kernels,
    stack::{self, DeviceTable, Round},
};
use crate::{Dense, Failure, Matrix, Report, Result, Step, device::panic_message};

/// Fits join a stack while its padded table stays within these sizes. A larger fit trains alone.
#[cfg(feature = "cuda")]
const CUDA_TABLE_BYTES: usize = 1 << 30;
/// Some wgpu devices can bind no larger buffer, so a larger stack could fail where each fit alone would not.
#[cfg(feature = "wgpu")]
const WGPU_TABLE_BYTES: usize = 128 << 20;

enum Reply {
    Progress(Step),
    Finished(Vec<Result<Network>>),
    /// With the panic's message. The GPU libraries report their failures by panicking.
    Panicked(String),
}

/// The numbers of a network's inputs and targets.
#[derive(Clone, Copy, Default)]
struct Widths {
    inputs: usize,
    targets: usize,
}

impl Widths {
    fn max(self, other: Self) -> Self {
        Self {
            inputs: self.inputs.max(other.inputs),
            targets: self.targets.max(other.targets),
        }
    }
}

/// One call of `fit`. Neither its lessons nor its table are empty.
struct Request {
    lessons: Vec<Lesson>,
    table: Table,
    schedule: Schedule,
    /// Closed once the caller has stopped waiting.
    replies: Sender<Reply>,
}

impl Request {
    fn widths(&self) -> Widths {
        let Table {
            rows,
            inputs,
            targets,
        } = &self.table;
        Widths {
            inputs: inputs.len() / rows,
            targets: targets.len() / rows,
        }
    }

    fn hidden_widths(&self) -> impl Iterator<Item = usize> {
        self.lessons[0]
            .start
            .layers
            .iter()
            .skip(1)
            .map(Dense::inputs)
    }

    fn can_join(&self, stack: &[Self], most_table_bytes: usize) -> bool {
        let Some(first) = stack.first() else {
            return true;
        };
        let widths = stack
            .iter()
            .map(Self::widths)
            .fold(self.widths(), Widths::max);
        let rows = self.table.rows
            + stack
                .iter()
                .map(|request| request.table.rows)
                .sum::<usize>();
        self.schedule == first.schedule
            && self.hidden_widths().eq(first.hidden_widths())
            && rows * (widths.inputs + widths.targets) * size_of::<f32>() <= most_table_bytes
    }

    /// `errors` are those of its own lessons.
    fn progress(&self, steps_done: usize, errors: &[f32]) -> Step {
        let steps = self
            .lessons
            .iter()
            .map(Lesson::working_steps)
            .max()
            .unwrap_or(0);
        let done = (steps_done as f32 / steps as f32).min(1.0);
        let known_errors = || errors.iter().filter(|error| !error.is_nan());
        Step {
            done,
            own: done,
            loss: known_errors().sum::<f32>() / known_errors().count() as f32,
        }
    }
}

#[derive(Clone)]
pub(super) struct Queue(Sender<Request>);

impl Queue {
    /// The process has one queue for each GPU.
    #[cfg(feature = "gpu")]
    pub(super) fn of(device: crate::Device) -> Self {
        use std::sync::{Mutex, PoisonError};

        use crate::Device;

        static QUEUES: Mutex<Vec<(Device, Queue)>> = Mutex::new(Vec::new());
        let mut queues = QUEUES.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, queue)) = queues.iter().find(|(served, _)| *served == device) {
            return queue.clone();
        }
        let (sender, requests) = channel();
        std::thread::spawn(move || match device {
            Device::Cpu => unreachable!("the CPU trains each network on a core, without a queue"),
            #[cfg(feature = "cuda")]
            Device::Cuda(number) => {
                let gpu = burn::backend::cuda::CudaDevice::new(number);
                serve::<burn::backend::Cuda>(&requests, &gpu, CUDA_TABLE_BYTES);
            }
            #[cfg(feature = "wgpu")]
            Device::Wgpu => {
                serve::<burn::backend::Wgpu>(&requests, &Default::default(), WGPU_TABLE_BYTES)
            }
        });
        queues.push((device, Self(sender.clone())));
        Self(sender)
    }

    fn submit(&self, lessons: Vec<Lesson>, table: Table, schedule: Schedule) -> Receiver<Reply> {
        let (replies, receiver) = channel();
        // If the queue has gone, so has the request with its end of the replies, which the caller notices.
        let _ = self.0.send(Request {
            lessons,
            table,
            schedule,
            replies,
        });
        receiver
    }

    /// Waits for the networks. A panic of the device becomes the caller's.
    pub(super) fn fit(
        &self,
        lessons: Vec<Lesson>,
        table: Table,
        schedule: Schedule,
        report: Report,
    ) -> Result<Vec<Result<Network>>> {
        for reply in self.submit(lessons, table, schedule) {
            match reply {
                Reply::Progress(step) if report(step).is_break() => break,
                Reply::Progress(_) => {}
                Reply::Finished(networks) => return Ok(networks),
                Reply::Panicked(message) => resume_unwind(Box::new(message)),
            }
        }
        Err(Failure::Stopped)
    }
}

/// Trains the oldest request with all that can join it, and so on until the queue is dropped.
/// A stack's callers all wait for its longest fit, and a panic of the device fails them all.
fn serve<B: Kernels>(requests: &Receiver<Request>, device: &B::Device, most_table_bytes: usize) {
    let mut waiting = VecDeque::new();
    while let Some(oldest) = waiting.pop_front().or_else(|| requests.recv().ok()) {
        let mut stack = vec![oldest];
        for request in std::mem::take(&mut waiting)
            .into_iter()
            .chain(requests.try_iter())
        {
            if request.can_join(&stack, most_table_bytes) {
                stack.push(request);
            } else {
                waiting.push_back(request);
            }
        }
        if let Err(panic) = catch_unwind(AssertUnwindSafe(|| train_together::<B>(&stack, device))) {
            for request in stack {
                let _ = request
                    .replies
                    .send(Reply::Panicked(panic_message(panic.as_ref())));
            }
        }
    }
}

fn train_together<B: Kernels>(requests: &[Request], device: &B::Device) {
    let widths = requests
        .iter()
        .map(Request::widths)
        .fold(Widths::default(), Widths::max);
    let mut table = Table::default();
    let mut lessons = Vec::new();
    for request in requests {
        lessons.extend(request.lessons.iter().map(|lesson| {
            Lesson {
                start: resized(&lesson.start, widths),
                rows: lesson
                    .rows
                    .iter()
                    .map(|row| row + table.rows as i32)
                    .collect(),
                steps: lesson.steps,
                rng: lesson.rng.clone(),
            }
        }));
        table.rows += request.table.rows;
        append_padded(
            &request.table.inputs,
            request.widths().inputs,
            widths.inputs,
            0.0,
            &mut table.inputs,
        );
        append_padded(
            &request.table.targets,
            request.widths().targets,
            widths.targets,
            f32::NAN,
            &mut table.targets,
        );
    }

    let mut tell_callers = |Round { steps_done, errors }| {
        let mut remaining_errors = &errors[..];
        let mut is_awaited = false;
        for request in requests {
            let request_errors = remaining_errors
                .split_off(..request.lessons.len())
                .unwrap_or_default();
            is_awaited |= request
                .replies
                .send(Reply::Progress(
                    request.progress(steps_done, request_errors),
                ))
                .is_ok();
        }
        if is_awaited {
            ControlFlow::Continue(())
        } else {
            ControlFlow::Break(())
        }
    };
    let table = DeviceTable::<B>::new(table, device);
    let Ok(networks) = stack::train(lessons, &table, requests[0].schedule, &mut tell_callers)
    else {
        return;
    };

    let mut networks = networks.into_iter();
    for request in requests {
        let padded = networks.by_ref().take(request.lessons.len());
        let unpadded = padded.map(|network| Ok(resized(&network?, request.widths())));
        let _ = request.replies.send(Reply::Finished(unpadded.collect()));
    }
}

fn append_padded(
    rows: &[f32],
    width: usize,
    padded_width: usize,
    padding: f32,
    padded: &mut Vec<f32>,
) {
    for row in rows.chunks_exact(width) {
        padded.extend_from_slice(row);
        padded.resize(padded.len() + padded_width - width, padding);
    }
}

/// The network with its last inputs and targets dropped, or with further ones whose weights are zero.
fn resized(network: &Network, widths: Widths) -> Network {
    let mut layers = network.layers.clone();
    let first = &mut layers[0].weights;
    *first = Matrix::from_fn(widths.inputs, first.columns(), |input, unit| {
        if input < first.rows() {
            first.row(input)[unit]
        } else {
            0.0
        }
    });
    let last = layers.len() - 1;
    let Dense { weights, bias } = &mut layers[last];
    for matrix in [weights, bias] {
        // The means come first, and then the deviations.
        let old_targets = matrix.columns() / 2;
        *matrix = Matrix::from_fn(matrix.rows(), 2 * widths.targets, |row, column| {
            let half = column / widths.targets;
            let target = column % widths.targets;
            if target < old_targets {
                matrix.row(row)[half * old_targets + target]
            } else {
                0.0
            }
        });
    }
    Network { layers }
}

#[cfg(test)]
mod tests {
    use burn::backend::Flex;
    use rand::SeedableRng;

    use super::*;
    use crate::{
        Device, Rng,
        samples::{go_on, scatter},
        smooth::{fit, tests::SCHEDULE},
    };

    /// Two networks on 200 rows.
    fn farm(inputs: usize, hidden: usize, targets: usize, steps: usize) -> (Vec<Lesson>, Table) {
        let lessons = [1, 2].map(Rng::seed_from_u64).map(|mut rng| Lesson {
            start: Network::random(inputs, &[hidden], targets, &mut rng),
            rows: (0..200).collect(),
            steps,
            rng,
        });
        let inputs = scatter(200, inputs, 1).values().to_vec();
        let targets = scatter(200, targets, 2).values().to_vec();
        (
            lessons.into(),
            Table {
                rows: 200,
                inputs,
                targets,
            },
        )
    }

    #[test]
    fn waiting_farms_of_one_design_share_a_stack_and_each_learns_what_it_would_alone() {
        let farms = [
            farm(3, 8, 2, 50),
            farm(3, 9, 2, 50),
            farm(6, 8, 1, 150),
            farm(2, 8, 5, 100),
            farm(3, 8, 2, 100),
        ];
        let (sender, requests) = channel();
        let queue = Queue(sender);
        let replies = farms
            .clone()
            .map(|(lessons, table)| queue.submit(lessons, table, SCHEDULE));
        drop(queue);
        // The table has room for 600 rows of the widest inputs and targets.
        serve::<Flex>(
            &requests,
            &Default::default(),
            600 * (6 + 5) * size_of::<f32>(),
        );

        let mut rounds = Vec::new();
        for ((lessons, table), replies) in farms.into_iter().zip(replies) {
            let mut replies: Vec<Reply> = replies.iter().collect();
            let Some(Reply::Finished(stacked)) = replies.pop() else {
                panic!("it did not finish")
            };
            assert_eq!(
                stacked,
                fit(lessons, table, SCHEDULE, Device::Cpu, &go_on).unwrap()
            );
            rounds.push(replies.len());
        }
        // A stack takes the rounds of its longest fit. The second farm's hidden layer is wider, so it trained alone.
        // The last found no room.
        assert_eq!(rounds, [3, 1, 3, 3, 2]);
    }

    #[test]
    fn a_fit_that_is_stopped_or_panics_leaves_the_queue_working() {
        let (sender, requests) = channel();
        let queue = Queue(sender);
        std::thread::spawn(move || serve::<Flex>(&requests, &Default::default(), usize::MAX));

        let (lessons, table) = farm(3, 8, 2, usize::MAX);
        let stopped = queue.fit(lessons, table, SCHEDULE, &|_| ControlFlow::Break(()));
        assert_eq!(stopped, Err(Failure::Stopped));

        let (mut lessons, table) = farm(3, 8, 2, 5);
        lessons[0].rows = vec![1000];
        let panic = catch_unwind(|| queue.fit(lessons, table, SCHEDULE, &go_on)).unwrap_err();
        assert!(panic_message(panic.as_ref()).contains("out of range"));

        let (lessons, table) = farm(3, 8, 2, 5);
        assert_eq!(
            queue.fit(lessons, table, SCHEDULE, &go_on).unwrap().len(),
            2
        );
    }
}
