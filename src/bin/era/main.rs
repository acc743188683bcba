//! The `era` command: arguments in, rows out.

fn main() {}
