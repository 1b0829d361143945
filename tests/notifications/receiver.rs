//! A stand-in for a Slack or Teams webhook, on loopback.

use std::{
    io::{self, BufRead, BufReader, Read, Write},
    net::{TcpListener, TcpStream},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
        mpsc,
    },
};

use serde_json::Value;

use crate::binary::TIMEOUT;

/// The secret part of every receiver's URL.
pub(crate) const URL_SECRET: &str = "dummy-secret-of-a-channel";
/// A receiver stops listening after this many requests.
const MAX_REQUESTS: usize = 200;

pub(crate) struct Receiver {
    pub(crate) url: String,
    is_refusing: Arc<AtomicBool>,
    accepted: mpsc::Receiver<Post>,
}

/// One message that a receiver was sent.
#[derive(Debug)]
pub(crate) struct Post {
    pub(crate) json: Value,
}

fn read_post(stream: &TcpStream) -> io::Result<Post> {
    let mut reader = BufReader::new(stream);
    let head: Vec<String> = (&mut reader)
        .lines()
        .map_while(Result::ok)
        .take_while(|line| !line.is_empty())
        .collect();
    let length = head
        .iter()
        .find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
    let mut body = vec![0; length.unwrap_or(0)];
    reader.read_exact(&mut body)?;

    let is_json = head
        .iter()
        .any(|line| line == "content-type: application/json");
    assert!(is_json || body.is_empty(), "{head:?}");
    Ok(Post {
        json: serde_json::from_slice(&body)?,
    })
}

/// Answers requests, and passes each accepted message to `accepted`.
fn serve(listener: &TcpListener, is_refusing: &AtomicBool, accepted: &mpsc::Sender<Post>) {
    for mut stream in listener.incoming().take(MAX_REQUESTS).map_while(Result::ok) {
        // A sender that is killed leaves half a request.
        let Ok(post) = read_post(&stream) else {
            continue;
        };
        let response = if is_refusing.load(Ordering::SeqCst) {
            http_response("410 Gone", "channel_is_archived")
        } else {
            let _ = accepted.send(post);
            http_response("200 OK", "ok")
        };
        let _ = stream.write_all(response.as_bytes());
    }
}

fn http_response(status: &str, body: &str) -> String {
    let length = body.len();
    format!("HTTP/1.1 {status}\r\nconnection: close\r\ncontent-length: {length}\r\n\r\n{body}")
}

impl Receiver {
    pub(crate) fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!(
            "http://{}/services/{URL_SECRET}",
            listener.local_addr().unwrap()
        );
        let (sender, accepted) = mpsc::channel();
        let is_refusing = Arc::new(AtomicBool::new(false));
        let receiver = Self {
            url,
            is_refusing: is_refusing.clone(),
            accepted,
        };
        std::thread::spawn(move || serve(&listener, &is_refusing, &sender));
        receiver
    }

    pub(crate) fn set_refusing(&self, is_refusing: bool) {
        self.is_refusing.store(is_refusing, Ordering::SeqCst);
    }

    /// Waits for the next message that the receiver accepts.
    pub(crate) fn next(&self) -> Post {
        self.accepted.recv_timeout(TIMEOUT).unwrap()
    }

    pub(crate) fn assert_no_more(&self) {
        assert_eq!(self.accepted.try_recv().ok().map(|post| post.text()), None);
    }
}

/// Adds to `lines` the string of each `text` and `url` field, at any depth.
fn collect_text(value: &Value, lines: &mut Vec<String>) {
    match value {
        Value::Array(items) => items.iter().for_each(|item| collect_text(item, lines)),
        Value::Object(fields) => {
            for (name, field) in fields {
                match field.as_str() {
                    Some(text) if name == "text" || name == "url" => lines.push(text.to_owned()),
                    _ => collect_text(field, lines),
                }
            }
        }
        _ => {}
    }
}

impl Post {
    /// Every text and link of the message, one to a line, starting with its title.
    pub(crate) fn text(&self) -> String {
        let mut lines = Vec::new();
        collect_text(&self.json, &mut lines);
        lines.join("\n")
    }

    /// The URLs of the alarms that the message links to, in order.
    pub(crate) fn alarm_links(&self) -> Vec<String> {
        let text = self.text();
        let pieces = text.split(['\n', '<', '|']);
        pieces
            .filter(|piece| piece.contains("/alarm?id="))
            .map(str::to_owned)
            .collect()
    }
}
