//! GenBank, EMBL and UniProt.

use super::*;

pub(super) const GENBANK: &str = "\
LOCUS       DEMO1                     20 bp    DNA     linear   SYN 01-JAN-2020
ACCESSION   AB000001 AB000002
VERSION     AB000001.3  GI:7
COMMENT     The keyword
            ORIGIN is indented here.
ORIGIN      near the gene
        1 acggtcattg caggatccga
//
LOCUS       plasmid 4 bp DNA circular
ACCESSION   .
VERSION     .
ORIGIN
        1 ttaa
//
";

pub(super) const EMBL: &str = "\
ID   X00001; SV 2; linear; mRNA; STD; PLN; 12 BP.
AC   X00001; S00002;
SQ   Sequence 12 BP; 3 A; 3 C; 3 G; 3 T; 0 other;
     acgtacgtac gt                                                        12
//
ID   OLD     standard; DNA; PRO; 2 BP.
AC   Y00001;
SV   Y00001.5
SQ   Sequence 2 BP;
     gg         2
//
ID   DEMO_HUMAN              Reviewed;          5 AA.
AC   P00001; P00002;
AC   P00003;
SQ   SEQUENCE   5 AA;  600 MW;  0000000000000000 CRC64;
     MIDSQ
//
";

#[test]
fn entries_are_found_and_read_however_they_are_saved() {
    let samples = [
        (GENBANK, &["AB000001.3=ACGGTCATTGCAGGATCCGA", "plasmid=TTAA"][..]),
        (EMBL, &["X00001.2=ACGTACGTACGT", "Y00001.5=GG", "P00001=MIDSQ"]),
    ];
    for (text, rows) in samples {
        for (form, bytes) in saved_forms(text) {
            let read = read("x.txt", bytes);
            assert_eq!(read.rows(), rows, "{form}");
            assert!(read.warnings().is_empty() && read.summary.sequences, "{form}");
        }
    }
}

#[test]
fn a_sequence_line_may_have_any_length() {
    let bases = "acgt".repeat(1000);
    let read = read("x.gbk", format!("LOCUS x\nORIGIN\n{bases}\n//"));
    assert_eq!(read.rows(), [format!("x={}", bases.to_uppercase())]);
}

#[test]
fn a_truncated_entry_is_an_error() {
    let cut = GENBANK.strip_suffix("//\n").unwrap();
    assert_rejected("x.gb", cut, 13, "truncated");
    assert_rejected("x.gb", format!("{cut}{GENBANK}"), 14, "truncated");
    assert_rejected("x.dat", &EMBL[..EMBL.find("SQ").unwrap()], 2, "truncated");
    assert_rejected("x.gbk", "ORIGIN\n 1 acgt\n//\n", 1, "LOCUS");
    assert_rejected("x.embl", ">x\nACGT\n", 2, "--format");
    assert_rejected("x.gb", GENBANK.replace("ttaa", "tt?a"), 13, "GenBank sequence");
}

#[test]
fn what_is_missing_or_skipped_gets_a_warning() {
    read("x", GENBANK.replace("ttaa", "tta")).assert_one_warning("line 14: the sequence is not");
    read("x", format!("A release\n\n{GENBANK}")).assert_one_warning("line 1: text outside");
    for origin in ["", "ORIGIN\n"] {
        let read =
            read("x", format!("LOCUS c 9 bp\n{origin}CONTIG  join(A1.1:1..4,\n  gap(5))\n//"));
        assert_eq!(read.rows(), ["c="]);
        read.assert_one_warning("no sequence");
    }
}

#[test]
fn a_table_with_such_a_column_stays_raw() {
    for text in ["LOCUS\tCOUNT\nabc\t4\n", "ID   NAME\n1    Ada\n"] {
        assert_eq!(read("x.txt", text).notices, ["reading x.txt as raw"]);
    }
}
