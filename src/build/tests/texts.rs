//! Generated texts with the shapes that break suffix sorters.

use fastrand::Rng;

pub(crate) fn random(random: &mut Rng, letters: &[u8], len: usize) -> Vec<u8> {
    (0..len).map(|_| letters[random.usize(..letters.len())]).collect()
}

pub(crate) fn repeated(unit: &[u8], len: usize) -> Vec<u8> {
    unit.iter().copied().cycle().take(len).collect()
}

pub(crate) fn fibonacci(len: usize) -> Vec<u8> {
    let (mut shorter, mut longer) = (b"A".to_vec(), b"AC".to_vec());
    while longer.len() < len {
        (longer, shorter) = ([&longer[..], &shorter].concat(), longer);
    }
    longer[..len].to_vec()
}

/// About `len` symbols of runs, nested periods and mutated copies, in one record or many.
pub(crate) fn repetitive(rng: &mut Rng, len: usize) -> Vec<Vec<u8>> {
    let bytes: Vec<u8> = (0..=255).collect();
    let letters =
        [&b"A"[..], b"AC", b"ACGT", b"ACGT", b"ACDEFGHIKLMNPQRSTVWY", &bytes[32..127], &bytes];
    let letters = letters[rng.usize(..letters.len())];
    let (rare, mut text, mut ends) = (b"!BNNNYz", Vec::new(), Vec::new());
    let (mean, many_records) = (len >> rng.u32(1..7), rng.bool());
    while text.len() < len {
        let span = rng.usize(1..=2 * mean + 1);
        let back = rng.usize(..=text.len());
        match rng.u8(..12) {
            0 | 1 => text.extend(random(rng, letters, span / 2)),
            2 => text.resize(text.len() + [1, span][rng.usize(..2)], rare[rng.usize(..rare.len())]),
            3 | 4 => {
                let period = rng.usize(1..12);
                text.extend(repeated(&random(rng, letters, period), span));
            }
            5 => text.extend(repeated(&text[text.len() - back.min(span)..], 3 * span)),
            6 => text.extend(fibonacci(span)),
            7 if many_records && ends.len() < 40 => ends.push(text.len()),
            // A copy, with the record ends that it covers.
            _ => {
                let (from, to) = (back..text.len().min(back + 2 * span), text.len());
                let copied = ends.iter().filter(|end| from.contains(end)).take(4);
                ends.extend(copied.map(|end| to + end - from.start).collect::<Vec<_>>());
                text.extend_from_within(from);
                if let (true, Some(symbol)) = (rng.bool(), rng.choice(&mut text[to..])) {
                    *symbol = letters[rng.usize(..letters.len())];
                }
            }
        }
    }
    ends.truncate(60);
    ends.push(text.len());
    let mut start = 0;
    ends.into_iter().map(|end| text[std::mem::replace(&mut start, end)..end].to_vec()).collect()
}
