//! Threads that help with one job after another.
//!
//! A round of a race can be over in less time than it takes to start a thread, or to wake one. So
//! the helpers stay between jobs, and watch for the next one for a moment before they sleep. They
//! end with [`Crew::during`], which keeps the process safe to fork.

use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::{self, Scope};
use std::time::{Duration, Instant};

/// How long a thread that waits stays awake.
const PATIENCE: Duration = Duration::from_micros(300);

type Job<'a> = &'a (dyn Fn() + Sync);

pub struct Crew<'scope, 'env> {
    scope: &'scope Scope<'scope, 'env>,
    board: &'env Board,
    threads: usize,
    hired: usize,
    pub formed: Instant,
}

impl Crew<'_, '_> {
    /// `threads` counts the calling one. The others start when a job first has room for them.
    pub fn during<T>(threads: usize, work: impl FnOnce(&mut Crew) -> T) -> T {
        let board = Board::default();
        thread::scope(|scope| {
            work(&mut Crew {
                scope,
                board: &board,
                threads: threads.max(1),
                hired: 0,
                formed: Instant::now(),
            })
        })
    }

    pub fn threads(&self) -> usize {
        self.threads
    }

    /// Runs `own` on this thread, and meanwhile `job` on up to `helpers` others. A helper that
    /// comes too late is not waited for, so `own` must be able to do all of the work.
    pub fn share(&mut self, helpers: usize, job: Job, own: impl FnOnce()) {
        let (board, seats) = (self.board, helpers.min(self.threads - 1));
        if seats == 0 {
            return own();
        }
        // SAFETY: only the lifetime changes. Dropping `_posted`, also in a panic, takes the job
        // down and waits for every helper that has it, so none holds it after this call.
        let job = unsafe { std::mem::transmute::<Job<'_>, Job<'static>>(job) };
        let _posted = Posted(board);
        board.change(|notice| (notice.job, notice.seats) = (Some(job), seats));
        while self.hired < seats {
            // If the system refuses a thread, the others do its share.
            let _ = thread::Builder::new().spawn_scoped(self.scope, || board.help());
            self.hired += 1;
        }
        own();
    }
}

impl Drop for Crew<'_, '_> {
    fn drop(&mut self) {
        self.board.change(|notice| notice.is_over = true);
    }
}

#[derive(Default)]
struct Notice {
    job: Option<Job<'static>>,
    /// How many more helpers may take the job.
    seats: usize,
    working: usize,
    is_over: bool,
}

#[derive(Default)]
struct Board {
    notice: Mutex<Notice>,
    changed: Condvar,
}

impl Board {
    fn lock(&self) -> MutexGuard<'_, Notice> {
        self.notice.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn change(&self, change: impl FnOnce(&mut Notice)) {
        change(&mut self.lock());
        self.changed.notify_all();
    }

    fn when(&self, is_due: impl Fn(&Notice) -> bool) -> MutexGuard<'_, Notice> {
        let began = Instant::now();
        while began.elapsed() < PATIENCE {
            if let Some(notice) = self.notice.try_lock().ok().filter(|notice| is_due(notice)) {
                return notice;
            }
            thread::yield_now();
        }
        let waited = self.changed.wait_while(self.lock(), |now| !is_due(now));
        waited.unwrap_or_else(PoisonError::into_inner)
    }

    fn help(&self) {
        loop {
            let mut notice = self.when(|notice| notice.seats > 0 || notice.is_over);
            let Some(job) = notice.job else { return };
            (notice.seats, notice.working) = (notice.seats - 1, notice.working + 1);
            drop(notice);
            let _seated = Seated(self);
            job();
        }
    }
}

/// While it lives, helpers may take the job.
struct Posted<'a>(&'a Board);

impl Drop for Posted<'_> {
    fn drop(&mut self) {
        let mut notice = self.0.lock();
        (notice.job, notice.seats) = (None, 0);
        drop(notice);
        drop(self.0.when(|notice| notice.working == 0));
    }
}

/// While it lives, a helper has the job.
struct Seated<'a>(&'a Board);

impl Drop for Seated<'_> {
    fn drop(&mut self) {
        self.0.change(|notice| notice.working -= 1);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::collections::HashSet;
    use std::sync::Barrier;
    use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

    #[test]
    fn the_same_helpers_take_every_job_whether_or_not_they_slept() {
        let seen = Mutex::new(HashSet::new());
        Crew::during(4, |crew| {
            for round in 0..20 {
                let all = Barrier::new(4);
                let meet = || {
                    seen.lock().unwrap().insert(thread::current().id());
                    all.wait();
                };
                crew.share(9, &meet, meet);
                thread::sleep(PATIENCE * (round % 2 * 3));
            }
        });
        assert_eq!(seen.into_inner().unwrap().len(), 4);
    }

    #[test]
    fn no_helper_has_a_job_once_it_is_done() {
        let inside = AtomicUsize::new(0);
        let job = || {
            inside.fetch_add(1, SeqCst);
            thread::yield_now();
            inside.fetch_sub(1, SeqCst);
        };
        Crew::during(5, |crew| {
            for round in 0..2000 {
                crew.share(round % 6, &job, job);
                assert_eq!(inside.load(SeqCst), 0);
            }
        });
    }

    #[test]
    fn a_panic_on_either_side_ends_the_crew() {
        for is_helpers in [false, true] {
            let both = Barrier::new(2);
            let meet = |fails: bool| {
                both.wait();
                assert!(!fails, "as planned");
            };
            let work = |crew: &mut Crew| crew.share(1, &|| meet(is_helpers), || meet(!is_helpers));
            assert!(std::panic::catch_unwind(|| Crew::during(2, work)).is_err());
        }
    }
}
