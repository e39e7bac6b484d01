//! A relay on loopback in front of PostgreSQL, which can be slow, stall or go silent.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Weak};
use std::thread::{sleep, spawn};
use std::time::Duration;

pub struct Link {
    /// The database's URL, through this link.
    pub url: String,
    state: Arc<State>,
}

#[derive(Default)]
struct State {
    accepted: AtomicUsize,
    /// Connections with a lower number pass nothing on.
    silent_below: AtomicUsize,
    is_stalled: AtomicBool,
    bytes_per_second: AtomicUsize,
}

impl Link {
    pub fn to(database_url: &str) -> Self {
        let mut url = reqwest::Url::parse(database_url).unwrap();
        let server = format!("{}:{}", url.host_str().unwrap(), url.port().unwrap_or(5432));
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        url.set_port(Some(listener.local_addr().unwrap().port())).unwrap();
        let state = Arc::<State>::default();
        let shared = Arc::downgrade(&state);
        spawn(move || {
            for near in listener.incoming().flatten() {
                let Some(number) = shared.upgrade().map(|state| state.accepted.fetch_add(1, Relaxed)) else { return };
                let Ok(far) = TcpStream::connect(&server) else { continue };
                for (source, sink) in [(&near, &far), (&far, &near)] {
                    let (source, sink, shared) =
                        (source.try_clone().unwrap(), sink.try_clone().unwrap(), shared.clone());
                    spawn(move || relay(source, sink, number, &shared));
                }
            }
        });
        Self { url: url.into(), state }
    }

    /// The open connections pass nothing on from now on, as when a firewall forgets them. New ones work.
    pub fn silence(&self) {
        self.state.silent_below.store(self.state.accepted.load(Relaxed), Relaxed);
    }

    pub fn stall(&self, time: Duration) {
        self.state.is_stalled.store(true, Relaxed);
        sleep(time);
        self.state.is_stalled.store(false, Relaxed);
    }

    pub fn slow_to(&self, bytes_per_second: usize) {
        self.state.bytes_per_second.store(bytes_per_second, Relaxed);
    }
}

fn relay(mut source: TcpStream, mut sink: TcpStream, number: usize, shared: &Weak<State>) {
    let mut buffer = [0; 16 << 10];
    _ = sink.set_nodelay(true);
    while let (Ok(length @ 1..), Some(state)) = (source.read(&mut buffer), shared.upgrade()) {
        while state.is_stalled.load(Relaxed) {
            sleep(Duration::from_millis(10));
        }
        if let rate @ 1.. = state.bytes_per_second.load(Relaxed) {
            sleep(Duration::from_secs_f64(length as f64 / rate as f64));
        }
        if number >= state.silent_below.load(Relaxed) && sink.write_all(&buffer[..length]).is_err() {
            break;
        }
    }
    _ = sink.shutdown(Shutdown::Both);
}
