//! What happened during a build, and when?
