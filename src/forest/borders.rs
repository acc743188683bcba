//! Where do neighbouring virtual trees part? These branches are the top trie's.

use super::Forest;
use crate::io::{IoResult, Mailboxes, Share};
use crate::prepare::{DepthAnswers, DepthQuestion};
use crate::scan::{Demand, Interest, Outboxes, PassLabel, Scan, Windows};
use crate::sync::Lock;
use crate::text::{Key, Tie};
use crate::trace::Purpose;
use crate::units::{Branch, Symbol};

impl Forest<'_> {
    /// For each tree, given the labels of its first and last leaf, the branch before it.
    pub(crate) fn borders(&self, ends: &[[u64; 2]]) -> IoResult<Vec<Branch>> {
        let mut borders = Vec::with_capacity(ends.len());
        borders.extend(ends.first().map(|_| Branch::new(0, Symbol::TERMINATOR)));
        let neighbours = ends.as_flattened().get(1..2 * ends.len().max(1) - 1).unwrap_or(&[]);
        for labels in neighbours.chunks((self.plan.sample_keys / 4).clamp(1, 1 << 14) * 2) {
            borders.extend(self.branches_of_pairs(labels)?);
        }
        Ok(borders)
    }

    fn branches_of_pairs(&self, labels: &[u64]) -> IoResult<Vec<Branch>> {
        let (text, mut questions) = (self.text, Vec::new());
        let keys = self.keys(labels)?;
        let branches = keys.chunks(2).enumerate().map(|(slot, pair)| {
            match pair[0].tie(&pair[1], (&text.coding, text.bits()), text.bound, text.ranks()) {
                Tie::At(branch) => branch,
                Tie::Unbroken => Branch::UNDEFINED,
                Tie::Anchors { ranks, offset } => {
                    questions.push(DepthQuestion { slot, ranks });
                    Branch::pending(offset)
                }
            }
        });
        let mut branches: Vec<_> = branches.collect();
        drop(keys);
        self.settle(&questions, &mut branches)?;
        Ok(branches)
    }

    /// One pass that reads the key of each leaf, and seeks over the rest of the text.
    fn keys(&self, labels: &[u64]) -> IoResult<crate::io::Slab<Key>> {
        let Self { rig, text, leaves, plan, .. } = *self;
        let mut wanted: Vec<_> =
            labels.iter().map(|&label| leaves.number(label)).zip(0..).collect();
        wanted.sort_unstable();
        let (blocks, tracks) = (text.geometry.blocks(), text.tracks(true));
        let (demand, mut interest) = (Demand::none(blocks), Interest::new(blocks));
        wanted.iter().for_each(|&(number, _)| interest.want(leaves.block(text, number)));
        demand.merge(&mut interest);
        let windows = Windows::new(&tracks, blocks, plan.scan_window);
        let label = PassLabel::new(Purpose::Borders, text.level);
        let keys = Lock::new(rig.arena.slab::<Key>(labels.len()));
        Scan { rig, tracks: &tracks, windows: &windows, demand: Some(&demand), label }.run(
            |feed| {
                while let Some(window) = feed.next()? {
                    for stretch in text.stretches(window)? {
                        let numbers = leaves.within(&stretch);
                        let from = |number| {
                            wanted.partition_point(|&(other, _): &(u64, usize)| other < number)
                        };
                        for &(number, slot) in &wanted[from(numbers.start)..from(numbers.end)] {
                            keys.lock()[slot] = leaves.key(text, &stretch, number);
                        }
                    }
                }
                Ok(())
            },
        )?;
        Ok(keys.into_inner())
    }

    /// Defines the pending `branches`, as a tree's would be.
    fn settle(&self, questions: &[DepthQuestion], branches: &mut [Branch]) -> IoResult<()> {
        let Some(depths) = self.depths.filter(|_| !questions.is_empty()) else { return Ok(()) };
        let outboxes = Outboxes::new(self.rig, depths.boxes(), self.plan.request_post);
        let mut outbox = outboxes.open();
        let asked = depths.ask((0, questions), branches, (&mut outbox.post, &mut outbox.log))?;
        let posted = (outbox.finish()?, asked as u64);
        drop(outboxes);
        let mail: Mailboxes = depths.answer(self.rig, posted, (1, self.plan.answer_post(1)))?;
        let mut spare = self.rig.arena.slab(2 * branches.len());
        let answers = Lock::new(DepthAnswers::new(branches, &mut spare));
        self.rig.open_boxes(mail, (Share::Greedy, 0), |inbox| {
            inbox.open()?;
            inbox.each(|piece| answers.lock().add(piece))
        })?;
        answers.into_inner().finish();
        Ok(())
    }
}
