//! Two feeds, the broker and the server are killed at random while samples arrive, at the broker
//! and in files.
//!
//! `FAULT_KILLS` sets the number of kills, and `FAULT_SEED` seeds their order and timing.

use std::cell::Cell;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rotorwatch_rpc::Dialer;

use super::{broker::*, files::HEADER, mqtt::*, *};
use crate::production::{
    number_from_env,
    outside::{Process, free_address},
    sleep_ms,
};

const TURBINES: [&str; 2] = ["T01", "T02"];
/// Each sample of a row adds a different power of two, so the row's mean changes if any is lost or
/// counted twice.
const SAMPLE_WEIGHTS: [f32; 4] = [4.0, 8.0, 16.0, 32.0];
const MEAN_WEIGHT: f32 = 15.0;
const SECONDS_BETWEEN_SAMPLES: i64 = 150;
/// Not a multiple of the samples in a row, so that some rows span two files.
const SAMPLES_PER_FILE: i64 = 23;

/// Sends samples to the broker and to files until `is_finished`. Returns the rows that they average
/// to.
async fn send_samples(folder: &Path, broker_address: &str, is_finished: &Cell<bool>) -> Values {
    let mut expected = Values::new();
    let mut sample_count = 0;
    for row in (0..).take_while(|_| !is_finished.get()) {
        let level = (row % 1000) as f32;
        for weight in SAMPLE_WEIGHTS {
            let seconds = sample_count * SECONDS_BETWEEN_SAMPLES;
            let power = level + weight;
            let messages =
                TURBINES.map(|turbine| tag_message(turbine, POWER, seconds as f64, power));
            publish(broker_address, &messages).await;

            let file = folder.join(format!("exports/{}.csv", sample_count / SAMPLES_PER_FILE));
            let header = if file.exists() { "" } else { HEADER };
            let lines = TURBINES
                .map(|turbine| format!("{turbine},{},{power}\n", day(0) + Span::seconds(seconds)));
            let text = format!("{header}{}", lines.concat());
            // The writer pauses before its last digit.
            let (start, end) = text.split_at(text.len() - 2);
            append(&file, start);
            sleep_ms(15).await;
            append(&file, end);
            sample_count += 1;
        }
        for turbine in TURBINES {
            let key = (turbine.to_owned(), POWER.to_owned(), minute(10 * row));
            expected.insert(key, level + MEAN_WEIGHT);
        }
    }
    expected
}

/// A feed that can be killed and started again.
struct FeedProcess {
    command: Command,
    running: ChildProcess,
}

impl FeedProcess {
    fn start(mut command: Command) -> Self {
        Self {
            running: ChildProcess::start(&mut command),
            command,
        }
    }

    async fn kill_for(&mut self, milliseconds: u64) {
        assert!(self.running.is_alive(), "a feed has ended by itself");
        self.running.kill();
        sleep_ms(milliseconds).await;
        self.running = ChildProcess::start(&mut self.command);
    }
}

async fn kill_for(process: &mut Process, milliseconds: u64) {
    process.kill();
    sleep_ms(milliseconds).await;
    process.restart().await;
}

#[tokio::test]
#[ignore = "needs mosquitto"]
async fn every_acknowledged_sample_counts_once_whatever_is_killed() {
    let folder = folder("feed-kills");
    let server_address = free_address();
    let server_url = format!("http://{server_address}");
    let serve = rotorwatch(
        &folder,
        &format!("serve --listen {server_address} --data-dir state"),
    );
    let mut server = Process::start(&folder, "server", &server_address, serve).await;
    let mut broker = start_broker(&folder, "").await;
    let broker_address = broker.address.clone();
    std::fs::create_dir(folder.join("exports")).unwrap();
    let broker_command = feed_command(&folder, &server_url, &tag_feed(&broker_address));
    let mut broker_feed = FeedProcess::start(broker_command);
    let mut folder_feed =
        FeedProcess::start(feed_command(&folder, &server_url, "exports --farm south"));
    await_subscription(&folder).await;

    let mut random = ChaCha8Rng::seed_from_u64(number_from_env("FAULT_SEED", 1));
    let mut kills = BTreeMap::<&str, u32>::new();
    let is_finished = Cell::new(false);
    let killing = async {
        for _ in 0..number_from_env("FAULT_KILLS", 32) {
            sleep_ms(random.random_range(0..900)).await;
            let victim =
                ["broker feed", "folder feed", "broker", "server"][random.random_range(0..4)];
            let outage = random.random_range(0..300);
            match victim {
                "broker feed" => broker_feed.kill_for(outage).await,
                "folder feed" => folder_feed.kill_for(outage).await,
                "broker" => kill_for(&mut broker, outage).await,
                _ => kill_for(&mut server, outage).await,
            }
            *kills.entry(victim).or_default() += 1;
        }
        is_finished.set(true);
    };
    let (expected, ()) = tokio::join!(
        send_samples(&folder, &broker_address, &is_finished),
        killing
    );

    let detector = Detector::new(&server_url.parse().unwrap(), &Dialer::default()).unwrap();
    for farm in ["north", "south"] {
        await_stored(&detector, farm, &expected).await;
    }
    assert!(kills.len() == 4 && expected.len() > 20, "{kills:?}");
    println!(
        "Each feed's {} rows are whole after these kills: {kills:?}",
        expected.len()
    );
}
