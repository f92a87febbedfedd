//! Advances a run from a native source, and keeps the runs that a study needs again.

use super::runs::Store;
use crate::crew::Crew;
use crate::driver::Driver;
use crate::error::Result;
use crate::feed::Feeder;
use crate::models::compiled::Compiled;
use crate::run::Run;
use crate::runs::keeping::Keeping;
use crate::source::Source;
use crate::state::State;
use std::time::{Duration, Instant};

pub struct Drawing<'a> {
    pub source: &'a dyn Source,
    /// The source again if it is a compiled model, with the names of all its outputs.
    pub model: Option<(&'a Compiled, &'a [String])>,
    pub store: Option<&'a Store>,
    /// Replications produced so far, those past a stopping stage included.
    pub generated: u64,
}

impl Drawing<'_> {
    /// Returns whether work remains that the budget and the source allow.
    pub fn advance(
        &mut self,
        state: &mut State,
        run: &mut Run,
        crew: &mut Crew,
        slice: Duration,
    ) -> Result<bool> {
        let (deadline, is_paired) = (Instant::now() + slice, state.design.is_paired());
        let Some(store) = self.store.filter(|_| is_paired || self.model.is_some()) else {
            return self.drive(self.source, state, run, crew, deadline, false);
        };
        // The next round of a paired goal reads the store, so that is brought up to date first.
        while Driver::plan(self.source, state, run)? {
            let store = &mut *store.lock_detached();
            let model = self.model.map(|(model, _)| model);
            let keeping = Keeping::new(self.source, model, &store.runs, store.columns);
            let outcome = self.drive(&keeping, state, run, crew, deadline, is_paired);
            for made in keeping.into_made() {
                let (system, start) = (made.system, made.replications.start);
                let rows = made.before(state.counts[system]);
                match self.model {
                    Some((_, names)) => store.put(system, start, names, rows)?,
                    None => store.runs.put(system, start, store.columns, rows)?,
                }
            }
            if !outcome? || Instant::now() >= deadline {
                return Ok(Instant::now() >= deadline);
            }
        }
        Ok(false)
    }

    fn drive(
        &mut self,
        source: &dyn Source,
        state: &mut State,
        run: &mut Run,
        crew: &mut Crew,
        deadline: Instant,
        takes_one_sweep: bool,
    ) -> Result<bool> {
        let mut driver = Driver {
            source,
            generated: 0,
        };
        let outcome = if takes_one_sweep {
            let feeder = &mut Feeder::new(&state.design);
            driver
                .work(state, run, crew, feeder, deadline)
                .map(|()| true)
        } else {
            driver.advance(state, run, crew, deadline)
        };
        self.generated += driver.generated;
        outcome
    }
}
