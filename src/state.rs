//! All that a study knows: a count and one [`Cell`] per constraint, for each system.

use crate::bounds::{Cell, Last, moments::Moments};
use crate::design::Design;
use crate::error::{Error, Result, require};

/// The numbers that stand for one cell in a study file; see docs/file-format.md.
pub const CELL_FIELDS: usize = 11;

#[derive(Debug, Clone)]
pub struct State {
    pub design: Design,
    /// Replications consumed, by system.
    pub counts: Vec<u64>,
    pub cells: Vec<Cell>,
    /// The sum of `counts`.
    pub total: u64,
}

impl State {
    pub fn new(design: Design) -> Result<Self> {
        let size = design.systems.saturating_mul(design.constraints.len());
        let mut cells = Vec::new();
        cells.try_reserve_exact(size).map_err(|_| {
            Error::Invalid(format!(
                "{} systems do not fit in memory; use fewer",
                design.systems
            ))
        })?;
        cells.resize(size, Cell::EMPTY);
        Ok(Self {
            counts: vec![0; design.systems],
            cells,
            total: 0,
            design,
        })
    }

    pub fn width(&self) -> usize {
        self.design.constraints.len()
    }

    pub fn cells_of(&self, system: usize) -> &[Cell] {
        &self.cells[system * self.width()..][..self.width()]
    }

    /// Replaces what is known of one system.
    pub fn set(&mut self, system: usize, count: u64, cells: &[Cell]) -> Result<()> {
        let width = self.width();
        require(
            system < self.design.systems && cells.len() == width && count < 1 << 62,
            || format!("the state given for system {system} does not fit this study"),
        )?;
        self.total = (self.total - self.counts[system]).saturating_add(count);
        self.counts[system] = count;
        self.cells[system * width..][..width].copy_from_slice(cells);
        Ok(())
    }
}

pub fn encode(cell: &Cell) -> [f64; CELL_FIELDS] {
    [
        cell.shift,
        cell.sum,
        cell.partial,
        cell.variance,
        cell.lower,
        cell.upper,
        f64::from(cell.last as u8),
        cell.moments.square,
        cell.moments.cube,
        f64::from(cell.varied),
        f64::from(cell.non_binary),
    ]
}

pub fn decode(fields: &[f64; CELL_FIELDS]) -> Cell {
    let [
        shift,
        sum,
        partial,
        variance,
        lower,
        upper,
        last,
        square,
        cube,
        varied,
        non_binary,
    ] = *fields;
    Cell {
        shift,
        sum,
        partial,
        variance,
        lower,
        upper,
        last: match last as u8 {
            1 => Last::Lower,
            2 => Last::Upper,
            _ => Last::Neither,
        },
        moments: Moments { square, cube },
        varied: varied != 0.0,
        non_binary: non_binary != 0.0,
    }
}
