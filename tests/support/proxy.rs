//! A loopback proxy that counts bytes, and can hold a transfer still in the middle.

use std::{
    io::{Read, Write},
    net::{Shutdown, TcpListener, TcpStream},
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::SeqCst},
    },
};

pub(crate) struct Proxy {
    pub(crate) address: String,
    passed: Arc<AtomicUsize>,
    limit: Arc<AtomicUsize>,
}

impl Proxy {
    pub(crate) fn to(target: &str) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let proxy = Self {
            address: listener.local_addr().unwrap().to_string(),
            passed: Arc::default(),
            limit: Arc::new(usize::MAX.into()),
        };
        let (target, passed, limit) =
            (target.to_owned(), proxy.passed.clone(), proxy.limit.clone());
        std::thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let Ok(server) = TcpStream::connect(&target) else { continue };
                for (mut from, mut to) in
                    [(client.try_clone().unwrap(), server.try_clone().unwrap()), (server, client)]
                {
                    let (passed, limit) = (passed.clone(), limit.clone());
                    to.set_nodelay(true).unwrap();
                    std::thread::spawn(move || {
                        let (mut buffer, mut held) = (vec![0; 64 << 10], false);
                        while let Ok(length @ 1..) = from.read(&mut buffer) {
                            held |= passed.load(SeqCst) >= limit.load(SeqCst);
                            if !held && to.write_all(&buffer[..length]).is_ok() {
                                passed.fetch_add(length, SeqCst);
                            }
                        }
                        let _ = to.shutdown(Shutdown::Write);
                    });
                }
            }
        });
        proxy
    }

    /// Starts counting anew. Past the limit, bytes vanish but connections stay open.
    pub(crate) fn allow(&self, limit: usize) {
        self.passed.store(0, SeqCst);
        self.limit.store(limit, SeqCst);
    }

    pub(crate) fn passed(&self) -> usize {
        self.passed.load(SeqCst)
    }
}
