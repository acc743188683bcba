//! Prompt wake-ups for the I/O thread, which leaves the disk idle while it waits for a core.

/// The shortest time slice that Linux grants.
const SLICE_NANOSECONDS: u64 = 100_000;

/// Lets the calling thread run as soon as it wakes, although workers keep every core busy.
///
/// Since Linux 6.12 a thread that asks for a short time slice preempts those with longer ones. It
/// gets no more time by that, and needs no privilege. Older kernels ignore the request.
pub(crate) fn ask_for_prompt_wakeups() {
    /// The first version of the kernel's `struct sched_attr`.
    #[repr(C)]
    #[derive(Default)]
    struct Attributes {
        size: u32,
        policy: u32,
        flags: u64,
        nice: i32,
        priority: u32,
        slice_nanoseconds: u64,
        deadline_and_period: [u64; 2],
    }
    let (mut attributes, size) = (Attributes::default(), size_of::<Attributes>() as u32);
    // SAFETY: both calls touch only the `size` bytes of `attributes`, and any values are valid
    // there.
    unsafe {
        let known = libc::syscall(libc::SYS_sched_getattr, 0, &raw mut attributes, size, 0) == 0;
        if known && attributes.policy == libc::SCHED_OTHER as u32 {
            attributes.slice_nanoseconds = SLICE_NANOSECONDS;
            libc::syscall(libc::SYS_sched_setattr, 0, &raw const attributes, 0);
        }
    }
}
