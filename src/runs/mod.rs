//! The store of replications: those consumed, those run ahead, and those told out of order.
//!
//! A row holds the kernel's columns first and then any other outputs, with NaN for what is
//! missing. What has been consumed is read from the state's counts alone.

pub mod journal;
pub mod keeping;

use crate::error::{Error, Result, require};
use journal::Journal;
use std::ops::Range;

/// Consecutive replications of one system.
#[derive(Debug, Clone)]
pub struct Stretch {
    pub start: u64,
    /// Columns that came later lie beyond it, and are missing here.
    pub width: usize,
    values: Vec<f64>,
    /// It came when the store was full, and is held only until it is consumed.
    is_passing: bool,
}

impl Stretch {
    pub fn end(&self) -> u64 {
        self.start + (self.values.len() / self.width) as u64
    }

    /// The part of `range` that it holds.
    pub fn within(&self, range: &Range<u64>) -> Range<u64> {
        range.start.max(self.start)..range.end.min(self.end())
    }

    pub fn rows(&self, range: Range<u64>) -> &[f64] {
        &self.values[self.offset(range.start)..self.offset(range.end)]
    }

    fn offset(&self, replication: u64) -> usize {
        (replication - self.start) as usize * self.width
    }

    fn can_take(&self, start: u64, width: usize) -> bool {
        !self.is_passing && self.width == width && self.end() == start
    }

    /// It grows by an eighth, since doubling could leave half of a large store unused.
    fn extend(&mut self, rows: &[f64]) -> Result<()> {
        if self.values.capacity() - self.values.len() < rows.len() {
            let more = rows.len().max(self.values.len() / 8);
            self.values.try_reserve_exact(more).map_err(|_| {
                Error::Invalid("the runs do not fit in memory; return fewer outputs".into())
            })?;
        }
        self.values.extend_from_slice(rows);
        Ok(())
    }

    /// Fills in the values that it lacks, and says whether there were any.
    fn complete(&mut self, start: u64, width: usize, rows: &[f64]) -> bool {
        if width > self.width {
            let mut wider = vec![f64::NAN; self.values.len() / self.width * width];
            copy_rows(&self.values, self.width, &mut wider, width);
            (self.values, self.width) = (wider, width);
        }
        let (offset, mut is_changed) = (self.offset(start), false);
        let held = self.values[offset..].chunks_exact_mut(self.width);
        for (held, row) in held.zip(rows.chunks_exact(width)) {
            for (held, value) in held.iter_mut().zip(row) {
                if held.is_nan() && !value.is_nan() {
                    (*held, is_changed) = (*value, true);
                }
            }
        }
        is_changed
    }

    fn part(&self, range: Range<u64>) -> Self {
        Self {
            start: range.start,
            values: self.rows(range).to_vec(),
            ..*self
        }
    }
}

#[derive(Debug, Clone, Default)]
pub struct Runs {
    /// Ascending, and without overlap.
    systems: Vec<Vec<Stretch>>,
    /// The values that it has taken in to keep.
    size: usize,
    /// With this many values it is full.
    pub limit: Option<usize>,
    /// What has changed since the last save, if there is a file.
    pub journal: Option<Journal>,
}

impl Runs {
    /// One more than the last system that has had any.
    pub fn systems(&self) -> usize {
        self.systems.len()
    }

    pub fn is_full(&self) -> bool {
        self.limit.is_some_and(|limit| self.size >= limit)
    }

    /// The stretches that end after the replication `first`.
    pub fn from(&self, system: usize, first: u64) -> &[Stretch] {
        let all = self.systems.get(system).map_or(&[][..], Vec::as_slice);
        &all[all.partition_point(|each| each.end() <= first)..]
    }

    pub fn holding(&self, system: usize, replication: u64) -> Option<&Stretch> {
        let next = self.from(system, replication).first();
        next.filter(|each| each.start <= replication)
    }

    /// The stretches that hold a part of `range`.
    pub fn across(&self, system: usize, range: &Range<u64>) -> impl Iterator<Item = &Stretch> {
        let end = range.end;
        let stretches = self.from(system, range.start).iter();
        stretches.take_while(move |each| each.start < end)
    }

    /// Takes the replications from `start` on. A value that it holds already stays as it is.
    pub fn put(
        &mut self,
        system: usize,
        mut start: u64,
        width: usize,
        mut rows: &[f64],
    ) -> Result<()> {
        let fits = width > 0 && rows.len().is_multiple_of(width);
        require(
            fits && system < u32::MAX as usize && start < 1 << 62,
            || format!("system {system} cannot have these replications from {start} on"),
        )?;
        if self.systems.len() <= system {
            self.systems.resize_with(system + 1, Vec::new);
        }
        while !rows.is_empty() {
            let is_passing = self.is_full();
            let stretches = &mut self.systems[system];
            let index = stretches.partition_point(|each| each.end() <= start);
            let is_held = stretches.get(index).is_some_and(|next| next.start <= start);
            let border = |next: &Stretch| if is_held { next.end() } else { next.start };
            let end = (start + (rows.len() / width) as u64)
                .min(stretches.get(index).map_or(u64::MAX, border));
            let part;
            (part, rows) = rows.split_at((end - start) as usize * width);
            let is_changed = if is_held {
                stretches[index].complete(start, width, part)
            } else {
                insert(stretches, index, (start, width, is_passing), part)?;
                self.size += if is_passing { 0 } else { part.len() };
                !is_passing
            };
            if is_changed && let Some(journal) = &mut self.journal {
                journal.note(system, start..end);
            }
            start = end;
        }
        Ok(())
    }

    pub fn forget(&mut self, system: usize, range: Range<u64>) {
        let Some(stretches) = self.systems.get_mut(system) else {
            return;
        };
        for each in std::mem::take(stretches) {
            let gone = each.within(&range);
            if gone.is_empty() {
                stretches.push(each);
                continue;
            }
            let sides = [each.start..gone.start, gone.end..each.end()];
            let sides = sides.into_iter().filter(|side| !side.is_empty());
            stretches.extend(sides.map(|side| each.part(side)));
            if let Some(journal) = &mut self.journal {
                journal.forgotten.push((system as u32, gone));
            }
        }
    }

    /// Drops what was held only for a system to reach `count`.
    pub fn release(&mut self, system: usize, count: u64) {
        if self.is_full()
            && let Some(stretches) = self.systems.get_mut(system)
        {
            stretches.retain(|each| !each.is_passing || each.end() > count);
        }
    }

    /// Writes the rows from `start` on that it holds, and leaves the rest of `out` as it is.
    pub fn read(&self, system: usize, start: u64, width: usize, out: &mut [f64]) {
        let range = start..start.saturating_add((out.len() / width) as u64);
        for each in self.across(system, &range).filter(|_| !range.is_empty()) {
            let held = each.within(&range);
            let out = &mut out[(held.start - start) as usize * width..];
            copy_rows(each.rows(held), each.width, out, width);
        }
    }
}

/// Puts rows that overlap no stretch before the one at `index`, and joins what then touches.
fn insert(
    stretches: &mut Vec<Stretch>,
    mut index: usize,
    (start, width, is_passing): (u64, usize, bool),
    rows: &[f64],
) -> Result<()> {
    if !is_passing && index > 0 && stretches[index - 1].can_take(start, width) {
        index -= 1;
        stretches[index].extend(rows)?;
    } else {
        let mut stretch = Stretch {
            start,
            width,
            values: vec![],
            is_passing,
        };
        stretch.extend(rows)?;
        // Most systems never have a second.
        stretches.reserve_exact(usize::from(stretches.is_empty()));
        stretches.insert(index, stretch);
    }
    if let [one, next, ..] = &mut stretches[index..]
        && !next.is_passing
        && one.can_take(next.start, next.width)
    {
        one.extend(&next.values)?;
        stretches.remove(index + 1);
    }
    Ok(())
}

/// As many rows and columns as both sides have.
fn copy_rows(rows: &[f64], width: usize, out: &mut [f64], out_width: usize) {
    if width == out_width {
        let length = rows.len().min(out.len());
        return out[..length].copy_from_slice(&rows[..length]);
    }
    let shared = width.min(out_width);
    for (row, out) in rows
        .chunks_exact(width)
        .zip(out.chunks_exact_mut(out_width))
    {
        out[..shared].copy_from_slice(&row[..shared]);
    }
}

#[cfg(test)]
mod tests {
    use super::journal::{Place, replay};
    use super::*;

    const ROWS: usize = 40;

    fn table(runs: &Runs) -> Vec<u64> {
        let mut out = vec![f64::NAN; 3 * ROWS];
        runs.read(0, 0, 3, &mut out);
        out.iter().map(|value| value.to_bits()).collect()
    }

    #[test]
    fn any_puts_and_forgets_leave_what_a_plain_table_holds_and_so_does_their_journal() {
        let mut seed = 1u64;
        let mut draw = |below: usize| {
            seed = seed.wrapping_mul(6364136223846793005).wrapping_add(1);
            (seed >> 33) as usize % below
        };
        let (mut runs, mut loaded) = (Runs::default(), Runs::default());
        runs.journal = Some(Journal::default());
        let mut plain = vec![f64::NAN; 3 * ROWS];
        for step in 0..3000 {
            let (start, count, width) = (draw(ROWS - 8), 1 + draw(8), 1 + draw(3));
            let rows = plain[3 * start..3 * (start + count)].chunks_exact_mut(3);
            if draw(3) == 0 {
                runs.forget(0, start as u64..(start + count) as u64);
                rows.for_each(|row| row.fill(f64::NAN));
            } else {
                let values = vec![f64::from(step); count * width];
                runs.put(0, start as u64, width, &values).unwrap();
                for cell in rows.flat_map(|row| &mut row[..width]) {
                    *cell = if cell.is_nan() { values[0] } else { *cell };
                }
            }
            assert!(
                table(&runs)
                    .into_iter()
                    .eq(plain.iter().map(|x| x.to_bits()))
            );
            if draw(4) == 0 {
                let mut place = Place::default();
                while let Some(record) = runs.unsaved(&mut place, 64) {
                    replay(&record, 1, 1..=3, &mut loaded).unwrap();
                }
                runs.journal = Some(Journal::default());
                assert_eq!(table(&loaded), table(&runs));
            }
        }
    }

    #[test]
    fn a_full_store_holds_rows_only_until_they_are_consumed() {
        let mut runs = Runs {
            limit: Some(4),
            ..Runs::default()
        };
        for start in [0, 4, 8] {
            runs.put(0, start, 1, &[1.0; 4]).unwrap();
        }
        runs.release(0, 9);
        let held: Vec<bool> = [3, 4, 8].map(|n| runs.holding(0, n).is_some()).into();
        assert_eq!(held, [true, false, true]);
    }
}
