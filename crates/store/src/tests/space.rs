//! A database's folder stays in proportion to its records.

use std::{
    io::{BufRead, BufReader},
    path::Path,
    process::{Command, Stdio},
};

use super::bytes_under;
use crate::{Records, Table, database::DatabaseFolder, encode};

const MIB: u64 = 1 << 20;
const STATES: Table<String> = Table::new("state");
const ROUND: Table<u32> = Table::new("round");
const FARMS: u64 = 8;
const STATE_BYTES: usize = 300_000;
/// The largest size of the folder: the slack, plus four times the records, plus what sled may add
/// between two checks.
const MAX_FOLDER_BYTES: u64 = 70 * MIB;
/// The environment variable that gives the child process the folder to write to.
const FOLDER_VARIABLE: &str = "KILLED_WRITER_FOLDER";

fn state(round: u32) -> String {
    format!("{round:010}").repeat(STATE_BYTES / 10)
}

/// Writes every farm's state again, as a detector does every ten minutes. Returns the round's
/// number.
async fn write_round(records: &Records) -> u32 {
    let writing = records.write(|writer| {
        let round = writer.get(&ROUND.key())?.unwrap_or(0) + 1;
        for farm in 0..FARMS {
            writer.put(STATES.key().number(farm), &state(round))?;
        }
        writer.put(ROUND.key(), &round)?;
        Ok(round)
    });
    writing.await.unwrap()
}

/// Returns the number of the last round, and asserts that every state is from that round.
async fn last_round(records: &Records) -> u32 {
    let reading = records.read_consistent(|reader| {
        let round = reader.get(&ROUND.key())?.unwrap();
        let states: Vec<String> = reader.scan(&STATES.key()).map(Result::unwrap).collect();
        assert!(states == vec![state(round); FARMS as usize]);
        Ok(round)
    });
    reading.await.unwrap()
}

fn assert_in_proportion(folder: &Path) {
    let bytes = bytes_under(folder);
    assert!(bytes < MAX_FOLDER_BYTES, "{} MiB", bytes / MIB);
}

#[tokio::test]
async fn the_size_levels_off_over_clean_restarts() {
    let folder = tempfile::tempdir().unwrap();
    for _ in 0..10 {
        let records = Records::open(folder.path(), 1).unwrap();
        for _ in 0..8 {
            write_round(&records).await;
        }
        drop(records);
        assert_in_proportion(folder.path());
    }
    assert_eq!(
        last_round(&Records::open(folder.path(), 1).unwrap()).await,
        80
    );
}

#[tokio::test]
async fn the_space_of_deleted_records_comes_back_while_readers_go_on() {
    const EVENTS: Table<String> = Table::new("event");
    let folder = tempfile::tempdir().unwrap();
    let records = Records::open(folder.path(), 1).unwrap();
    write_round(&records).await;
    for day in 0..20 {
        let filling = records.write(move |writer| {
            (0..2000).try_for_each(|event| {
                writer.put(EVENTS.key().number(day).number(event), &"e".repeat(1500))
            })
        });
        filling.await.unwrap();
    }
    assert!(bytes_under(folder.path()) > MAX_FOLDER_BYTES);
    for day in 0..20 {
        let deleting = records.write(move |writer| writer.delete_all(&EVENTS.key().number(day)));
        let reading = async {
            loop {
                let counting =
                    records.read(|reader| Ok(reader.scan(&STATES.key()).flatten().count()));
                assert_eq!(counting.await.unwrap() as u64, FARMS);
            }
        };
        tokio::select! {
            deleted = deleting => assert_eq!(deleted.unwrap(), 2000),
            () = reading => {}
        }
    }
    assert!(
        bytes_under(folder.path()) < 45 * MIB,
        "{}",
        bytes_under(folder.path())
    );
    assert_eq!(last_round(&records).await, 1);
}

#[tokio::test]
async fn a_folder_in_which_an_earlier_release_leaked_shrinks_when_it_is_opened() {
    let folder = tempfile::tempdir().unwrap();
    let mut round = 0_u32;
    while bytes_under(folder.path()) < MAX_FOLDER_BYTES {
        let files = DatabaseFolder::lock(folder.path()).unwrap();
        let db = files.open().unwrap();
        for _ in 0..8 {
            round += 1;
            for farm in 0..FARMS {
                db.insert(
                    STATES.key().number(farm).bytes,
                    encode(&state(round)).unwrap(),
                )
                .unwrap();
            }
            db.insert(ROUND.key().bytes, encode(&round).unwrap())
                .unwrap();
            db.flush().unwrap();
        }
        assert!(round < 200, "sled does not leak");
    }

    let records = Records::open(folder.path(), 1).unwrap();
    assert!(
        bytes_under(folder.path()) < 25 * MIB,
        "{}",
        bytes_under(folder.path())
    );
    assert_eq!(last_round(&records).await, round);
}

/// The test runs itself in a child process, which writes until it is killed.
#[tokio::test]
async fn the_size_levels_off_over_kills_and_no_acknowledged_write_is_lost() {
    if let Some(folder) = std::env::var_os(FOLDER_VARIABLE) {
        let records = Records::open(folder.as_ref(), 1).unwrap();
        // The bound only matters if the parent dies first.
        for _ in 0..1000 {
            eprintln!("{}", write_round(&records).await);
        }
        return;
    }
    let folder = tempfile::tempdir().unwrap();
    for rounds in 4..14 {
        let mut command = Command::new(std::env::current_exe().unwrap());
        command
            .args(["--nocapture", "the_size_levels_off_over_kills"])
            .env(FOLDER_VARIABLE, folder.path());
        let mut writer = command
            .stdout(Stdio::null())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let mut lines = BufReader::new(writer.stderr.take().unwrap()).lines();
        let acknowledged = lines.nth(rounds).unwrap().unwrap();
        writer.kill().unwrap();
        writer.wait().unwrap();

        let records = Records::open(folder.path(), 1).unwrap();
        assert!(last_round(&records).await >= acknowledged.parse().unwrap());
        assert_in_proportion(folder.path());
    }
}
