//! How does a reader sort more than fits in memory?
