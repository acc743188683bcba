//! `.2bit`.

use super::*;

/// The starts and then the lengths of the runs of bases that pass `test`, after their count.
fn runs(bases: &[u8], test: fn(&u8) -> bool) -> Vec<u32> {
    let (mut starts, mut lengths, mut at) = (Vec::new(), Vec::new(), 0);
    for run in bases.chunk_by(|a, b| test(a) == test(b)) {
        if test(&run[0]) {
            starts.push(at);
            lengths.push(run.len() as u32);
        }
        at += run.len() as u32;
    }
    [vec![starts.len() as u32], starts, lengths].concat()
}

fn encode(records: &[(Vec<u8>, Vec<u8>)], is_big_endian: bool, version: u32) -> Vec<u8> {
    let number = |value: usize, width: usize| {
        let mut bytes = value.to_le_bytes()[..width].to_vec();
        if is_big_endian {
            bytes.reverse();
        }
        bytes
    };
    let numbers = |all: &[u32]| all.iter().flat_map(|&one| number(one as usize, 4)).collect();
    let mut head: Vec<u8> = numbers(&[0x1A41_2743, version, records.len() as u32, 0]);
    let width = 4 << version;
    let start = 16 + records.iter().map(|(name, _)| 1 + name.len() + width).sum::<usize>();
    let mut body = Vec::new();
    for (name, bases) in records {
        // Gaps between the sequences are allowed.
        body.resize(body.len() + name.len() % 2, 0);
        head.extend([&[name.len() as u8], &name[..], &number(start + body.len(), width)].concat());
        let unknown = runs(bases, |base| base.eq_ignore_ascii_case(&b'N'));
        let masked = runs(bases, u8::is_ascii_lowercase);
        body.extend(numbers(&[vec![bases.len() as u32], unknown, masked, vec![0]].concat()));
        let code = |base: &u8| b"TCAG".iter().position(|it| it.eq_ignore_ascii_case(base));
        for four in bases.chunks(4) {
            body.push(
                (0..4)
                    .fold(0, |byte, at| byte << 2 | four.get(at).and_then(code).unwrap_or(0) as u8),
            );
        }
    }
    [head, body].concat()
}

fn random_records(rng: &mut fastrand::Rng) -> Vec<(Vec<u8>, Vec<u8>)> {
    let record = |number| {
        let length = rng.usize(..40);
        (format!("s{}", 5 * number).into(), random_text(rng, b"ACGTNNacgtn", length).into())
    };
    (0..4).map(record).collect()
}

#[test]
fn both_versions_and_byte_orders_give_the_sequences() {
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..60 {
        let mut records = random_records(&mut rng);
        let bytes = encode(&records, rng.bool(), rng.u32(..2));
        let keeping = InputOptions { keep_case: true, ..InputOptions::default() };
        assert_eq!(try_read("x", &bytes, &keeping).unwrap().records, records);
        records.iter_mut().for_each(|(_, bases)| bases.make_ascii_uppercase());
        assert_eq!(read("x", &bytes).records, records);
    }
}

#[test]
fn every_truncation_is_an_error_with_its_place() {
    let bytes = encode(&random_records(&mut fastrand::Rng::with_seed(2)), false, 0);
    for length in 0..bytes.len() {
        let error = try_read("x.2bit", &bytes[..length], &InputOptions::default()).unwrap_err();
        assert!(error.starts_with(&format!("x.2bit, byte {length}: ")), "{error}");
    }
    let joined = try_read("x", &bytes.repeat(2), &InputOptions::default());
    assert!(joined.unwrap_err().contains("cannot be joined"));
}

#[test]
fn a_directory_beyond_the_memory_is_refused() {
    let records = vec![(vec![b'x'; 200], b"A".to_vec()); 5000];
    let read = read_bytes("x", &encode(&records, false, 0), &InputOptions::default(), usize::MAX);
    assert!(read.unwrap_err().to_string().contains("raise --memory"));
}

#[test]
fn damaged_files_keep_the_fuzzed_properties() {
    let mut rng = fastrand::Rng::with_seed(3);
    for _ in 0..1000 {
        let mut bytes = encode(&random_records(&mut rng), rng.bool(), rng.u32(..2));
        let at = rng.usize(..bytes.len());
        bytes[at] = rng.u8(..);
        fuzzing::records(&[vec![0], mutated(&mut rng, &bytes)].concat());
    }
}
