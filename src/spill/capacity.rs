//! Growth of a vector that must stay within a budget.

/// Makes room for `more` items, doubling the capacity but never beyond `limit`.
pub(super) fn reserve_within<T>(items: &mut Vec<T>, more: usize, limit: usize) {
    let needed = items.len() + more;
    if needed > items.capacity() {
        items.reserve_exact((2 * items.len()).min(limit).max(needed) - items.len());
    }
}
