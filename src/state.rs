//! All that a study knows: for each system, a count and one cell per constraint.

use crate::bounds::Head;
use crate::design::Design;
use crate::error::{Error, Result, require};

#[derive(Debug, Clone)]
pub struct State {
    pub design: Design,
    /// Replications consumed, by system.
    pub counts: Vec<u64>,
    /// `design.stride` numbers for each system.
    pub cells: Vec<f64>,
    /// The sum of `counts`.
    pub total: u64,
}

/// One system's cells.
#[derive(Debug, Clone, Copy)]
pub struct Row<'a> {
    pub design: &'a Design,
    cells: &'a [f64],
}

impl<'a> Row<'a> {
    #[inline]
    pub fn new(design: &'a Design, cells: &'a [f64]) -> Self {
        Self { design, cells }
    }

    #[inline]
    pub fn cell(self, constraint: usize) -> &'a [f64] {
        self.design.constraints[constraint].cell(self.cells)
    }

    #[inline]
    pub fn head(self, constraint: usize) -> &'a Head {
        Head::of(self.cell(constraint))
    }

    pub fn mean(self, constraint: usize, count: u64) -> f64 {
        let bounds = &self.design.constraints[constraint].bounds;
        bounds.mean(self.cell(constraint), count)
    }

    pub fn interval(self, constraint: usize) -> (f64, f64) {
        self.design.constraints[constraint]
            .bounds
            .interval(self.cell(constraint))
    }
}

impl State {
    pub fn new(design: Design, systems: usize) -> Result<Self> {
        let mut state = Self {
            design,
            counts: vec![],
            cells: vec![],
            total: 0,
        };
        state.grow(systems)?;
        Ok(state)
    }

    /// Appends systems of which nothing is known, until there are that many.
    pub fn grow(&mut self, systems: usize) -> Result<()> {
        require(
            (self.systems().max(1)..=u32::MAX as usize).contains(&systems),
            || format!("a study cannot have {systems} systems"),
        )?;
        let (added, stride) = (systems - self.systems(), self.design.stride);
        self.cells
            .try_reserve_exact(added.saturating_mul(stride))
            .map_err(|_| {
                Error::Invalid(format!("{systems} systems do not fit in memory; use fewer"))
            })?;
        let mut empty = vec![0.0; stride];
        for constraint in &self.design.constraints {
            constraint.bounds.clear(constraint.cell_mut(&mut empty));
        }
        (0..added).for_each(|_| self.cells.extend_from_slice(&empty));
        self.counts.resize(systems, 0);
        Ok(())
    }

    pub fn systems(&self) -> usize {
        self.counts.len()
    }

    #[inline]
    pub fn cells_of(&self, system: usize) -> &[f64] {
        &self.cells[system * self.design.stride..][..self.design.stride]
    }

    #[inline]
    pub fn row(&self, system: usize) -> Row<'_> {
        Row::new(&self.design, self.cells_of(system))
    }

    /// The design, with one system's count and cells to change. The caller keeps `total` right.
    pub fn parts_mut(&mut self, system: usize) -> (&Design, &mut u64, &mut [f64]) {
        let stride = self.design.stride;
        (
            &self.design,
            &mut self.counts[system],
            &mut self.cells[system * stride..][..stride],
        )
    }

    /// One constraint's cell of each system.
    pub fn column_mut(&mut self, constraint: usize) -> impl Iterator<Item = &mut [f64]> {
        let constraint = &self.design.constraints[constraint];
        self.cells
            .chunks_exact_mut(self.design.stride)
            .map(|cells| constraint.cell_mut(cells))
    }

    pub fn set_count(&mut self, system: usize, count: u64) -> Result<()> {
        require(system < self.systems() && count < 1 << 62, || {
            format!("the state given for system {system} does not fit this study")
        })?;
        self.total = self
            .total
            .saturating_sub(self.counts[system])
            .saturating_add(count);
        self.counts[system] = count;
        Ok(())
    }

    /// The observations that a system has taken in, which batches make fewer than its replications.
    #[inline]
    pub fn observations(&self, system: usize) -> u64 {
        match self.design.batch {
            // Dividing would be most of a pass over all systems.
            0..=1 => self.counts[system],
            batch => self.counts[system] / batch,
        }
    }
}
