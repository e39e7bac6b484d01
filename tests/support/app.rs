//! The real binary on a loopback port.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::{Arc, Mutex, mpsc};
use std::time::{Duration, Instant};

use reqwest::Method;
use reqwest::blocking::{Client, RequestBuilder};
use reqwest::header::HeaderMap;
use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};

use super::Database;

pub const BINARY: &str = env!("CARGO_BIN_EXE_varalloc");

pub struct App {
    pub url: String,
    process: Child,
    client: Client,
    log: Arc<Mutex<Vec<String>>>,
}

pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub text: String,
    pub json: Value,
}

impl Reply {
    pub fn try_get(request: RequestBuilder) -> reqwest::Result<Self> {
        let reply = request.send()?;
        let (status, headers, text) = (reply.status().as_u16(), reply.headers().clone(), reply.text()?);
        Ok(Self { status, headers, json: serde_json::from_str(&text).unwrap_or_default(), text })
    }

    pub fn id(&self) -> String {
        self.json["id"].as_str().unwrap_or_else(|| panic!("not a job: {}", self.text)).to_owned()
    }

    #[track_caller]
    pub fn assert_problem(&self, status: u16, code: &str) {
        assert_eq!((self.status, self.json["code"].as_str()), (status, Some(code)), "{}", self.text);
        assert_eq!(self.headers["content-type"], "application/problem+json");
        assert_eq!(self.json["status"], status);
    }
}

pub fn send(request: RequestBuilder) -> Reply {
    Reply::try_get(request).unwrap()
}

impl App {
    pub fn start(database: &Database, flags: &[&str]) -> Self {
        Self::start_after("true", &database.url, flags)
    }

    /// Runs the shell command `setup` first, to set limits.
    pub fn start_after(setup: &str, database: &str, flags: &[&str]) -> Self {
        Self::start_build(BINARY, setup, database, flags)
    }

    pub fn start_build(binary: &str, setup: &str, database: &str, flags: &[&str]) -> Self {
        Self::start_until("listening", binary, setup, database, flags)
    }

    /// Returns as soon as the port is open.
    pub fn starting(database: &str) -> Self {
        Self::start_until("opening the database", BINARY, "true", database, &[])
    }

    fn start_until(message: &str, binary: &str, setup: &str, database: &str, flags: &[&str]) -> Self {
        let awaited = format!(r#""message":"{message}""#);
        let mut command = Command::new("sh");
        command.args(["-c", &format!("{setup} && exec \"$@\""), "sh", binary, "serve", "--listen", "127.0.0.1:0"]);
        let mut process =
            command.args(["--database", database]).args(flags).env_clear().stderr(Stdio::piped()).spawn().unwrap();
        let (log, (sender, listening)) = (Arc::<Mutex<Vec<String>>>::default(), mpsc::channel());
        let (lines, kept) = (BufReader::new(process.stderr.take().unwrap()).lines(), log.clone());
        std::thread::spawn(move || {
            for line in lines.map_while(Result::ok) {
                if line.contains(&awaited) {
                    _ = sender.send(serde_json::from_str::<Value>(&line).unwrap()["url"].as_str().unwrap().to_owned());
                }
                let mut kept = kept.lock().unwrap();
                if kept.len() < 10_000 || line.contains("attempt ended") && kept.len() < 50_000 {
                    kept.push(line);
                }
            }
        });
        let client = Client::builder().no_proxy().timeout(Duration::from_secs(90)).build().unwrap();
        let mut app = Self { url: String::new(), process, client, log };
        app.url =
            listening.recv_timeout(Duration::from_secs(60)).unwrap_or_else(|_| panic!("no start: {:?}", app.log()));
        app
    }

    pub fn address(&self) -> &str {
        self.url.trim_start_matches("http://")
    }

    /// A figure such as `VmRSS` or `VmHWM` from the kernel's account of the process, in MiB.
    pub fn memory(&self, figure: &str) -> f64 {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.process.id())).unwrap();
        let kibibytes = status.lines().find_map(|line| line.strip_prefix(figure)?.split_whitespace().nth(1));
        kibibytes.unwrap().parse::<f64>().unwrap() / 1024.0
    }

    pub fn request(&self, method: Method, path: &str) -> RequestBuilder {
        self.client.request(method, format!("{}{path}", self.url))
    }

    /// A JSON submit with these very bytes.
    pub fn upload(&self, body: impl Into<reqwest::blocking::Body>) -> RequestBuilder {
        self.request(Method::POST, "/v1/jobs").header("content-type", "application/json").body(body)
    }

    pub fn get(&self, path: &str) -> Reply {
        send(self.request(Method::GET, path))
    }

    pub fn post(&self, path: &str, body: &Value) -> Reply {
        send(self.request(Method::POST, path).json(body))
    }

    pub fn job(&self, id: &str) -> Value {
        self.get(&format!("/v1/jobs/{id}")).json
    }

    pub fn ended(&self, id: &str) -> Value {
        self.get(&format!("/v1/jobs/{id}?wait=60")).json
    }

    pub fn cancel(&self, id: &str) -> Reply {
        send(self.request(Method::POST, &format!("/v1/jobs/{id}/cancel")))
    }

    /// Submits a job that runs until it is stopped, and waits until it has saved a good answer.
    pub fn start_endless_job(&self) -> String {
        let id = self.post("/v1/jobs", &endless_request()).id();
        until(|| self.get(&format!("/v1/jobs/{id}/result")).json["objective"].as_f64() > Some(0.52));
        id
    }

    pub fn pid(&self) -> Pid {
        Pid::from_child(&self.process)
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(self.pid(), signal).unwrap();
    }

    pub fn exit_status(&mut self) -> ExitStatus {
        self.process.wait().unwrap()
    }

    pub fn log(&self) -> Vec<String> {
        self.log.lock().unwrap().clone()
    }
}

impl Drop for App {
    fn drop(&mut self) {
        _ = self.process.kill();
        _ = self.process.wait();
    }
}

pub fn solves(app: &App) -> bool {
    app.post("/v1/jobs?wait=30", &tiny_request()).status == 200
}

pub fn tiny_request() -> Value {
    json!({"instance": {"means": [0, 0]}})
}

/// Numbers in (0, 1) that do not compress.
pub fn scattered(count: usize) -> Vec<f64> {
    (1..=count).map(|index| (1e3 * (index as f64).sin()).fract().abs()).collect()
}

/// No bound closes the gap of eight equal means entirely.
pub fn endless_request() -> Value {
    json!({"instance": {"means": vec![0; 8]}, "options": {"target_gap": 0, "time_limit_seconds": 300}})
}

#[track_caller]
pub fn until(mut condition: impl FnMut() -> bool) {
    let started = Instant::now();
    while !condition() {
        assert!(started.elapsed() < Duration::from_secs(120), "the condition never came true");
        std::thread::sleep(Duration::from_millis(15));
    }
}
