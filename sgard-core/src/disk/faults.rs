//! The point at which tests make a disk operation fail. Outside tests it is nothing.

#[cfg(not(test))]
#[inline(always)]
pub(crate) fn step(_: &std::path::Path) -> std::io::Result<()> {
    Ok(())
}

#[cfg(test)]
pub(crate) use injected::{Fault, step};

#[cfg(test)]
mod injected {
    use std::{
        io,
        path::{Path, PathBuf},
        sync::Mutex,
    };

    struct Plan {
        beneath: PathBuf,
        steps_left: i64,
        lasting: bool,
    }

    /// Keyed by folder, because tests run side by side and the work runs on shared threads.
    static PLANS: Mutex<Vec<Plan>> = Mutex::new(Vec::new());

    pub(crate) struct Fault(PathBuf);

    impl Fault {
        /// Fails the operation beneath a folder that follows `steps` good ones. A lasting fault
        /// fails every later one too, clean-ups included, which is what a crash looks like.
        pub(crate) fn after(beneath: &Path, steps: i64, lasting: bool) -> Self {
            PLANS.lock().unwrap().push(Plan {
                beneath: beneath.into(),
                steps_left: steps,
                lasting,
            });
            Self(beneath.into())
        }

        /// Ends the fault, and says whether it struck.
        pub(crate) fn end(self) -> bool {
            let mut plans = PLANS.lock().unwrap();
            let at = plans.iter().position(|plan| plan.beneath == self.0).unwrap();
            plans.remove(at).steps_left < 0
        }
    }

    pub(crate) fn step(path: &Path) -> io::Result<()> {
        let mut plans = PLANS.lock().unwrap();
        let Some(plan) = plans.iter_mut().find(|plan| path.starts_with(&plan.beneath)) else {
            return Ok(());
        };
        plan.steps_left -= 1;
        if plan.steps_left == -1 || plan.steps_left < 0 && plan.lasting {
            return Err(io::ErrorKind::StorageFull.into());
        }
        Ok(())
    }
}
