//! Where did the time go?
