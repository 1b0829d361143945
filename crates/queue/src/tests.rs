//! Tests the queue against a real NATS server, with users that lack different permissions.

use std::{
    net::{TcpListener, TcpStream},
    process::{Child, Command, Stdio},
};

use super::*;

const USERS: &str = r#"
authorization { users = [
    { user: free, password: hush }
    { user: no_offer, password: hush, permissions: { publish: { deny: "rotorwatch.jobs.*" } } }
    { user: no_consumer, password: hush, permissions: { publish: { deny: "$JS.API.CONSUMER.>" } } }
    { user: no_pull, password: hush, permissions: { publish: { deny: "$JS.API.CONSUMER.MSG.NEXT.>" } } }
    { user: no_inbox, password: hush, permissions: { subscribe: { deny: "_INBOX.>" } } }
    { user: documented, password: hush, permissions: {
        publish: ["rotorwatch.jobs.*", "$JS.API.STREAM.*.ROTORWATCH_JOBS", "$JS.API.CONSUMER.>", "$JS.ACK.>"]
        subscribe: "_INBOX.>"
    } }
] }
"#;

struct Nats {
    process: Child,
    address: String,
    _folder: tempfile::TempDir,
}

impl Nats {
    async fn start() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let address = TcpListener::bind("127.0.0.1:0")
            .unwrap()
            .local_addr()
            .unwrap()
            .to_string();
        let settings = format!("listen: \"{address}\"\njetstream {{ store_dir: \".\" }}{USERS}");
        std::fs::write(folder.path().join("nats.conf"), settings).unwrap();
        let mut command = Command::new("nats-server");
        command
            .args(["-c", "nats.conf"])
            .current_dir(folder.path())
            .stderr(Stdio::null());
        let process = command.spawn().expect("nats-server must be on the PATH");
        let mut nats = Self {
            process,
            address,
            _folder: folder,
        };
        while TcpStream::connect(&nats.address).is_err() {
            assert!(
                nats.process.try_wait().unwrap().is_none(),
                "nats-server has ended"
            );
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
        nats
    }

    async fn queue(&self, user: &str, password: &str) -> Queue {
        let url = format!("nats://{user}:{password}@{}", self.address);
        Queue::connect(&Secret::new(&url)).await.unwrap()
    }

    /// Connects as `user`, and waits until a ping succeeds.
    async fn answering_queue(&self, user: &str) -> Queue {
        let queue = self.queue(user, "hush").await;
        for _ in 0..20 {
            if queue.ping().await.is_ok() {
                return queue;
            }
        }
        panic!("{user}: {:?}", queue.ping().await);
    }
}

impl Drop for Nats {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

async fn assert_ping_fails(queue: &Queue, cause: &str) {
    let message = queue.ping().await.unwrap_err().message;
    assert!(
        message.to_lowercase().contains(cause) && !message.contains("hush"),
        "{message}"
    );
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn the_documented_permissions_are_enough_and_an_empty_queue_is_healthy() {
    let nats = Nats::start().await;
    let queue = nats.answering_queue("documented").await;
    queue.offer_trial().await.unwrap();
    queue.offer(JobId::max()).await.unwrap();
    for expected in [None, Some(JobId::max())] {
        let delivery = queue.take().await.unwrap().unwrap();
        assert_eq!(delivery.job(), expected);
        delivery.acknowledge().await;
    }
    assert!(queue.take().await.unwrap().is_none());
    queue.ping().await.unwrap();
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn each_refusal_fails_the_ping_with_its_cause() {
    let nats = Nats::start().await;
    nats.answering_queue("free").await;
    let wrong_password = nats.queue("free", "hush-wrong").await;
    assert_ping_fails(&wrong_password, "authorization violation").await;
    let no_inbox = nats.queue("no_inbox", "hush").await;
    assert_ping_fails(&no_inbox, "violation for subscription").await;

    let registry = nats.answering_queue("no_offer").await;
    registry.offer_trial().await.unwrap_err();
    assert_ping_fails(&registry, "rotorwatch.jobs.trial").await;

    for user in ["no_consumer", "no_pull"] {
        let trainer = nats.answering_queue(user).await;
        assert!(trainer.take().await.is_err(), "{user}");
        // A successful offer does not hide the failed take.
        trainer.offer_trial().await.unwrap();
        assert_ping_fails(&trainer, "$js.api.consumer").await;
    }
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn the_ping_passes_again_once_the_failed_duty_succeeds() {
    let nats = Nats::start().await;
    let queue = nats.answering_queue("free").await;
    queue.context.delete_stream(STREAM).await.unwrap();
    queue.offer_trial().await.unwrap_err();
    queue.ping().await.unwrap_err();
    queue.offer_trial().await.unwrap();
    queue.ping().await.unwrap();
}
