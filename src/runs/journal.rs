//! What has changed in a store since its last save, and the records that a study file keeps of it.
//! Their layout is in docs/reference/file-format.md.

use super::Runs;
use crate::error::{Error, Result, require};
use std::ops::{Range, RangeInclusive};

#[derive(Debug, Clone, Default)]
pub struct Journal {
    pub(super) forgotten: Vec<(u32, Range<u64>)>,
    changed: Vec<(u32, Range<u64>)>,
}

impl Journal {
    /// One in which all that `runs` holds is new.
    pub fn of_all(runs: &Runs) -> Self {
        let all = (0..runs.systems() as u32).map(|system| (system, 0..u64::MAX));
        Self {
            forgotten: vec![],
            changed: all.collect(),
        }
    }

    pub(super) fn note(&mut self, system: usize, range: Range<u64>) {
        match self.changed.last_mut() {
            Some((last, held)) if *last as usize == system && held.end == range.start => {
                held.end = range.end;
            }
            _ => self.changed.push((system as u32, range)),
        }
    }
}

/// How far a save has come: an entry of the journal, and a replication within it.
pub type Place = (usize, u64);

const HEADING: usize = 20;

fn heading(record: &mut Vec<u8>, system: u32, range: &Range<u64>, width: usize) {
    record.extend(system.to_le_bytes());
    record.extend(range.start.to_le_bytes());
    record.extend(((range.end - range.start) as u32).to_le_bytes());
    record.extend((width as u32).to_le_bytes());
}

impl Runs {
    /// The next record of about `size` bytes. What was forgotten comes first, and changed rows
    /// are written as they are now, so a record that is saved twice does no harm.
    pub fn unsaved(&self, (entry, next): &mut Place, size: usize) -> Option<Vec<u8>> {
        let (Journal { forgotten, changed }, mut record) = (self.journal.as_ref()?, vec![]);
        for (system, range) in forgotten.iter().skip(*entry) {
            heading(&mut record, *system, range, 0);
            *entry += 1;
        }
        while record.len() < size
            && let Some((system, range)) = changed.get(*entry - forgotten.len())
        {
            let rest = range.start.max(*next)..range.end;
            let kept = self
                .across(*system as usize, &rest)
                .find(|each| !each.is_passing);
            let Some(stretch) = kept.filter(|_| !rest.is_empty()) else {
                (*entry, *next) = (*entry + 1, 0);
                continue;
            };
            let mut part = stretch.within(&rest);
            part.end = part
                .end
                .min(part.start + 1 + (size / 8 / stretch.width) as u64);
            heading(&mut record, *system, &part, stretch.width);
            *next = part.end;
            record.extend(stretch.rows(part).iter().flat_map(|x| x.to_le_bytes()));
        }
        (!record.is_empty()).then_some(record)
    }
}

/// Applies a record, whose rows must be of one of the `systems` and have one of the `widths`.
pub fn replay(
    mut record: &[u8],
    systems: usize,
    widths: RangeInclusive<usize>,
    runs: &mut Runs,
) -> Result<()> {
    let cut_short = || Error::Invalid("a record of runs ends early".into());
    while !record.is_empty() {
        let (head, rest) = record
            .split_first_chunk::<HEADING>()
            .ok_or_else(cut_short)?;
        let field = |place: Range<usize>| {
            let bytes = head[place].iter().rev();
            bytes.fold(0, |number, &byte| number << 8 | u64::from(byte))
        };
        let (system, start) = (field(0..4) as usize, field(4..12));
        let (count, width) = (field(12..16), field(16..20) as usize);
        require(
            system < systems && (width == 0 || widths.contains(&width)),
            || "a record of runs does not fit this study".into(),
        )?;
        let length = (count as usize).saturating_mul(8 * width);
        let bytes;
        (bytes, record) = rest.split_at_checked(length).ok_or_else(cut_short)?;
        if width == 0 {
            runs.forget(system, start..start.saturating_add(count));
        } else {
            let values = bytes.as_chunks().0.iter().copied().map(f64::from_le_bytes);
            runs.put(system, start, width, &values.collect::<Vec<_>>())?;
        }
    }
    Ok(())
}
