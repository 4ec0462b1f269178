//! How daemons tell each other to look again, through LISTEN and NOTIFY. A notice carries no data,
//! so one that is lost costs only time.

use std::time::Duration;

use super::Shared;
use crate::{
    model::{HostedId, LiveId, errors::log},
    storage::{network::NETWORK, rows::Sql},
};

const CHANNEL: &str = "sgard";
const RETRY: Duration = Duration::from_millis(500);

pub(crate) enum Notice {
    Head(HostedId),
    Live(LiveId),
    Access,
    /// Notices may have been missed.
    Everything,
}

impl Shared {
    pub(in crate::storage) fn tell(&self, notice: &Notice) {
        let text = match notice {
            Notice::Head(id) => format!("{} head {id}", self.daemon),
            Notice::Live(id) => format!("{} live {id}", self.daemon),
            Notice::Access | Notice::Everything => format!("{} access -", self.daemon),
        };
        let told = self.database.session().and_then(|mut session| {
            Sql(&mut session).execute("SELECT pg_notify(?1, ?2)", &[&CHANNEL, &text])
        });
        if let Err(error) = told {
            log(&error);
        }
    }

    /// Calls `hear`, which must not block, with the other daemons' notices for as long as this one
    /// runs.
    pub(in crate::storage) fn listen(&self, hear: impl Fn(Notice) + Send + Sync + 'static) {
        let Self { database, daemon, .. } = self.clone();
        NETWORK.spawn(async move {
            let pass_on = |text: Option<&str>| {
                let words = text.map(|text| text.splitn(3, ' ').collect::<Vec<_>>());
                match words.as_deref() {
                    Some([sender, ..]) if *sender == daemon => {}
                    Some([_, "head", id]) => hear(Notice::Head(HostedId(id.to_string()))),
                    Some([_, "live", id]) => {
                        if let Ok(id) = id.parse() {
                            hear(Notice::Live(id));
                        }
                    }
                    Some([_, "access", _]) => hear(Notice::Access),
                    // Listening has just begun, or the notice is of an unknown kind.
                    _ => hear(Notice::Everything),
                }
            };
            loop {
                // Whatever ended the connection, connect again.
                let _ = database.listen(CHANNEL, &pass_on).await;
                tokio::time::sleep(RETRY).await;
            }
        });
    }
}
