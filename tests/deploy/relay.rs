//! A TCP relay between the clients and the server.
//!
//! It keeps one port while servers come and go, records what passes, and meters what the server
//! sends, so that a run cannot outpace a test however the machine is loaded.

use std::io::{Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Condvar, Mutex, MutexGuard};
use std::thread;

#[derive(Default)]
struct State {
    server: Option<SocketAddr>,
    /// The bytes that the server may still send.
    credit: usize,
    /// Each connection's bytes, with whether they went to the server.
    streams: Vec<(bool, Vec<u8>)>,
}

#[derive(Clone)]
pub struct Relay {
    pub address: SocketAddr,
    shared: Arc<(Mutex<State>, Condvar)>,
}

impl Relay {
    pub fn new() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let relay = Self {
            address: listener.local_addr().unwrap(),
            shared: Arc::default(),
        };
        let own = relay.clone();
        thread::spawn(move || {
            listener
                .incoming()
                .flatten()
                .for_each(|client| own.connect(client))
        });
        relay
    }

    /// Clear it before a server goes, as its port may pass to a stranger.
    pub fn lead_to(&self, server: Option<SocketAddr>) {
        self.state().server = server;
    }

    /// Lets the server send this many bytes from now.
    pub fn grant(&self, bytes: usize) {
        self.state().credit = bytes;
        self.shared.1.notify_all();
    }

    /// What has gone to the server, or come from it, one connection after another.
    pub fn captured(&self, to_server: bool) -> Vec<u8> {
        let state = self.state();
        let streams = state.streams.iter().filter(|stream| stream.0 == to_server);
        streams.flat_map(|stream| stream.1.clone()).collect()
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.shared.0.lock().unwrap()
    }

    fn connect(&self, client: TcpStream) {
        let mut state = self.state();
        let Some(Ok(server)) = state.server.map(TcpStream::connect) else {
            return;
        };
        for (from, to, to_server) in [(&client, &server, true), (&server, &client, false)] {
            let (from, to) = (from.try_clone().unwrap(), to.try_clone().unwrap());
            let (relay, stream) = (self.clone(), state.streams.len());
            state.streams.push((to_server, Vec::new()));
            thread::spawn(move || relay.pump(from, to, stream));
        }
    }

    fn pump(&self, mut from: TcpStream, mut to: TcpStream, stream: usize) {
        let _ = to.set_nodelay(true);
        let mut buffer = [0; 1 << 14];
        while let Ok(count @ 1..) = from.read(&mut buffer) {
            let mut state = self.state();
            if !state.streams[stream].0 {
                state = self
                    .shared
                    .1
                    .wait_while(state, |state| state.credit == 0)
                    .unwrap();
                state.credit = state.credit.saturating_sub(count);
            }
            state.streams[stream].1.extend(&buffer[..count]);
            drop(state);
            if to.write_all(&buffer[..count]).is_err() {
                break;
            }
        }
        let _ = to.shutdown(Shutdown::Both);
    }
}
