//! A GPU's queue of fits. Fits that wait at the same time, such as several farms', train as one
//! stack.
//!
//! Pretraining one farm stacks only four networks, which leaves most of a GPU idle. Farms differ in
//! their inputs and targets, so each is padded to the widest, with inputs that are zero and targets
//! that are missing. Neither changes what a network learns.

use std::{
    collections::VecDeque,
    ops::ControlFlow,
    panic::{AssertUnwindSafe, catch_unwind, resume_unwind},
    sync::mpsc::{Receiver, Sender, channel},
};

use super::{
    Network, Schedule, Table, TrainingTask,
    kernels::Kernels,
    stack::{self, DeviceTable, Round},
};
use crate::{Dense, Failure, Matrix, Report, Result, Step, device::panic_message};

/// Fits join a stack while its padded table stays within this size. A larger fit trains alone.
#[cfg(feature = "cuda")]
const CUDA_TABLE_BYTES: usize = 1 << 30;
/// The same limit for wgpu. Some of its devices can bind no larger buffer, so a larger stack could
/// fail where each fit alone would succeed.
#[cfg(feature = "wgpu")]
const WGPU_TABLE_BYTES: usize = 128 << 20;

/// A message from the queue's thread to a caller.
enum Reply {
    Progress(Step),
    Finished(Vec<Result<Network>>),
    /// Holds the panic's message. The GPU libraries report their failures by panicking.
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

/// One call of `fit`. It has at least one task, and its table has at least one row.
struct Request {
    tasks: Vec<TrainingTask>,
    table: Table,
    schedule: Schedule,
    /// The channel to the caller. It is closed once the caller stops waiting.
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
        let layers = &self.tasks[0].start.layers;
        layers.iter().skip(1).map(Dense::inputs)
    }

    /// Whether this request can train with `stack`: it has the same schedule and hidden layers, and
    /// the joint table is small enough.
    fn can_join(&self, stack: &[Self], max_table_bytes: usize) -> bool {
        let Some(first) = stack.first() else {
            return true;
        };
        let widths = stack
            .iter()
            .map(Self::widths)
            .fold(self.widths(), Widths::max);
        let stack_rows: usize = stack.iter().map(|request| request.table.rows).sum();
        let table_values = (self.table.rows + stack_rows) * (widths.inputs + widths.targets);
        self.schedule == first.schedule
            && self.hidden_widths().eq(first.hidden_widths())
            && table_values * size_of::<f32>() <= max_table_bytes
    }

    /// `errors` holds the error of each of this request's networks, or NaN for one that had no
    /// batch.
    fn progress(&self, steps_done: usize, errors: &[f32]) -> Step {
        let steps = stack::longest_steps(&self.tasks);
        let share_done = (steps_done as f32 / steps as f32).min(1.0);
        let measured_errors = || errors.iter().filter(|error| !error.is_nan());
        let mean_error = measured_errors().sum::<f32>() / measured_errors().count() as f32;
        Step::of_whole_fit(share_done, mean_error)
    }
}

/// A handle to the thread that trains on one GPU.
#[derive(Clone)]
pub(super) struct Queue(Sender<Request>);

impl Queue {
    /// Returns the process's one queue for this GPU, and starts its thread on first use.
    #[cfg(feature = "gpu")]
    pub(super) fn for_device(device: crate::Device) -> Self {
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

    fn submit(
        &self,
        tasks: Vec<TrainingTask>,
        table: Table,
        schedule: Schedule,
    ) -> Receiver<Reply> {
        let (replies, receiver) = channel();
        // If the queue's thread has gone, the request is dropped. That closes `replies`, which the
        // caller notices.
        let _ = self.0.send(Request {
            tasks,
            table,
            schedule,
            replies,
        });
        receiver
    }

    /// Submits a fit and waits for its networks. If the device panics, the calling thread panics.
    pub(super) fn fit(
        &self,
        tasks: Vec<TrainingTask>,
        table: Table,
        schedule: Schedule,
        report: Report,
    ) -> Result<Vec<Result<Network>>> {
        for reply in self.submit(tasks, table, schedule) {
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

/// Trains the oldest request together with all that can join it, and repeats until the queue is
/// dropped.
///
/// All callers of a stack wait for its longest fit, and a panic of the device fails them all.
fn serve<B: Kernels>(requests: &Receiver<Request>, device: &B::Device, max_table_bytes: usize) {
    let mut waiting = VecDeque::new();
    while let Some(oldest) = waiting.pop_front().or_else(|| requests.recv().ok()) {
        let mut stack = vec![oldest];
        let earlier_requests = std::mem::take(&mut waiting);
        for request in earlier_requests.into_iter().chain(requests.try_iter()) {
            if request.can_join(&stack, max_table_bytes) {
                stack.push(request);
            } else {
                waiting.push_back(request);
            }
        }

        if let Err(panic) = catch_unwind(AssertUnwindSafe(|| train_together::<B>(&stack, device))) {
            for request in stack {
                let message = panic_message(panic.as_ref());
                let _ = request.replies.send(Reply::Panicked(message));
            }
        }
    }
}

fn train_together<B: Kernels>(requests: &[Request], device: &B::Device) {
    let (tasks, table) = merge(requests);
    let table = DeviceTable::<B>::new(table, device);
    let mut after_round = |round| send_progress(requests, &round);
    let Ok(networks) = stack::train(tasks, &table, requests[0].schedule, &mut after_round) else {
        // Every caller has stopped waiting.
        return;
    };

    let mut networks = networks.into_iter();
    for request in requests {
        let padded = networks.by_ref().take(request.tasks.len());
        let unpadded = padded.map(|network| Ok(resized(&network?, request.widths())));
        let _ = request.replies.send(Reply::Finished(unpadded.collect()));
    }
}

/// Joins the requests' tasks and tables, and pads them to the widest inputs and targets.
fn merge(requests: &[Request]) -> (Vec<TrainingTask>, Table) {
    let widest = requests
        .iter()
        .map(Request::widths)
        .fold(Widths::default(), Widths::max);
    let mut table = Table::default();
    let mut tasks = Vec::new();
    for request in requests {
        let first_row = table.rows as i32;
        for task in &request.tasks {
            tasks.push(TrainingTask {
                start: resized(&task.start, widest),
                rows: task.rows.iter().map(|row| row + first_row).collect(),
                steps: task.steps,
                rng: task.rng.clone(),
            });
        }

        let widths = request.widths();
        table.rows += request.table.rows;
        append_padded(
            &request.table.inputs,
            widths.inputs,
            widest.inputs,
            0.0,
            &mut table.inputs,
        );
        append_padded(
            &request.table.targets,
            widths.targets,
            widest.targets,
            f32::NAN,
            &mut table.targets,
        );
    }
    (tasks, table)
}

/// Sends each caller its progress. Breaks if no caller is still waiting.
fn send_progress(requests: &[Request], round: &Round) -> ControlFlow<()> {
    let mut remaining_errors = &round.errors[..];
    let mut is_awaited = false;
    for request in requests {
        let errors = remaining_errors
            .split_off(..request.tasks.len())
            .unwrap_or_default();
        let progress = request.progress(round.steps_done, errors);
        is_awaited |= request.replies.send(Reply::Progress(progress)).is_ok();
    }
    if is_awaited {
        ControlFlow::Continue(())
    } else {
        ControlFlow::Break(())
    }
}

/// Appends `rows` to `padded`, and extends each row from `width` to `padded_width` values.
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

/// A copy of the network with these numbers of inputs and targets. Surplus ones are dropped from
/// the end, and new ones get weights of zero.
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
        samples::{ignore_progress, pseudo_random},
        smooth::{fit, tests::SCHEDULE},
    };

    /// A farm's fit: two networks and a table of 200 rows.
    fn farm(
        inputs: usize,
        hidden: usize,
        targets: usize,
        steps: usize,
    ) -> (Vec<TrainingTask>, Table) {
        let tasks = [1, 2].map(Rng::seed_from_u64).map(|mut rng| TrainingTask {
            start: Network::random(inputs, &[hidden], targets, &mut rng),
            rows: (0..200).collect(),
            steps,
            rng,
        });
        let inputs = pseudo_random(200, inputs, 1).values().to_vec();
        let targets = pseudo_random(200, targets, 2).values().to_vec();
        let table = Table {
            rows: 200,
            inputs,
            targets,
        };
        (tasks.into(), table)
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
            .map(|(tasks, table)| queue.submit(tasks, table, SCHEDULE));
        drop(queue);
        // The table has room for 600 rows of the widest inputs and targets.
        serve::<Flex>(
            &requests,
            &Default::default(),
            600 * (6 + 5) * size_of::<f32>(),
        );

        let mut rounds = Vec::new();
        for ((tasks, table), replies) in farms.into_iter().zip(replies) {
            let mut replies: Vec<Reply> = replies.iter().collect();
            let Some(Reply::Finished(stacked)) = replies.pop() else {
                panic!("it did not finish")
            };
            assert_eq!(
                stacked,
                fit(tasks, table, SCHEDULE, Device::Cpu, &ignore_progress).unwrap()
            );
            rounds.push(replies.len());
        }
        // A stack takes as many rounds as its longest fit. The second farm's hidden layer is wider,
        // so it trained alone. So did the last farm, for which the table had no room.
        assert_eq!(rounds, [3, 1, 3, 3, 2]);
    }

    #[test]
    fn a_fit_that_is_stopped_or_panics_leaves_the_queue_working() {
        let (sender, requests) = channel();
        let queue = Queue(sender);
        std::thread::spawn(move || serve::<Flex>(&requests, &Default::default(), usize::MAX));

        let (tasks, table) = farm(3, 8, 2, usize::MAX);
        let stopped = queue.fit(tasks, table, SCHEDULE, &|_| ControlFlow::Break(()));
        assert_eq!(stopped, Err(Failure::Stopped));

        let (mut tasks, table) = farm(3, 8, 2, 5);
        tasks[0].rows = vec![1000];
        let panic =
            catch_unwind(|| queue.fit(tasks, table, SCHEDULE, &ignore_progress)).unwrap_err();
        assert!(panic_message(panic.as_ref()).contains("out of range"));

        let (tasks, table) = farm(3, 8, 2, 5);
        assert_eq!(
            queue
                .fit(tasks, table, SCHEDULE, &ignore_progress)
                .unwrap()
                .len(),
            2
        );
    }
}
