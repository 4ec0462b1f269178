//! A loopback proxy that delays and counts what passes, without limiting its rate.

use std::{
    io::{Read, Write},
    net::{Shutdown, TcpListener, TcpStream},
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
        mpsc,
    },
    thread,
    time::{Duration, Instant},
};

use crate::Result;

pub(crate) struct Link {
    pub(crate) address: String,
    bytes: Arc<AtomicUsize>,
}

impl Link {
    /// `delay` is added in each direction.
    pub(crate) fn to(target: &str, delay: Duration) -> Result<Self> {
        let listener = TcpListener::bind("127.0.0.1:0")?;
        let link = Self { address: listener.local_addr()?.to_string(), bytes: Arc::default() };
        let (target, bytes) = (target.to_owned(), link.bytes.clone());
        thread::spawn(move || -> std::io::Result<()> {
            loop {
                let (client, server) = (listener.accept()?.0, TcpStream::connect(&target)?);
                carry(client.try_clone()?, server.try_clone()?, delay, bytes.clone())?;
                carry(server, client, delay, bytes.clone())?;
            }
        });
        Ok(link)
    }

    /// The bytes in both directions since the last call.
    pub(crate) fn take_bytes(&self) -> usize {
        self.bytes.swap(0, Ordering::SeqCst)
    }
}

fn carry(
    mut from: TcpStream,
    mut to: TcpStream,
    delay: Duration,
    bytes: Arc<AtomicUsize>,
) -> std::io::Result<()> {
    to.set_nodelay(true)?;
    let (sender, in_flight) = mpsc::channel();
    thread::spawn(move || {
        let mut buffer = vec![0; 256 << 10];
        while let Ok(length @ 1..) = from.read(&mut buffer) {
            bytes.fetch_add(length, Ordering::SeqCst);
            let _ = sender.send((Instant::now() + delay, buffer[..length].to_vec()));
        }
    });
    thread::spawn(move || {
        for (due, data) in in_flight {
            thread::sleep(due.saturating_duration_since(Instant::now()));
            to.write_all(&data)?;
        }
        to.shutdown(Shutdown::Write)
    });
    Ok(())
}
