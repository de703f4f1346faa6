//! Memory stays flat, counted by an allocator that keeps a balance for each thread.

use crate::testbed::*;
use airsum_radio::Radio;
use num_complex::Complex32;
use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

struct Counting;

thread_local!(static HELD: Cell<isize> = const { Cell::new(0) });

// SAFETY: every request is passed on to the system's allocator as it is.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        HELD.set(HELD.get() + layout.size() as isize);
        // SAFETY: the caller keeps the same contract.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        HELD.set(HELD.get() - layout.size() as isize);
        // SAFETY: the caller keeps the same contract.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// The bytes gained from the first `settled` steps to the last, and all that are then held.
fn growth(settled: u64, steps: u64, mut step: impl FnMut(u64) + Send) -> (isize, isize) {
    let pool = rayon::ThreadPoolBuilder::new()
        .num_threads(1)
        .build()
        .unwrap();
    pool.install(|| {
        let start = HELD.get();
        (0..settled).for_each(&mut step);
        let early = HELD.get();
        (settled..steps).for_each(&mut step);
        (HELD.get() - early, HELD.get() - start)
    })
}

#[test]
fn five_thousand_rounds_take_no_more_than_fifty() {
    let mut testbed = Testbed::new(&builtin("indoor"), 3, 1);
    let (gained, _) = growth(50, 5000, |round| {
        // Nobody listens to this.
        let at = testbed.server.now().unwrap();
        testbed
            .server
            .transmit(at, &noise(round, 2000), true)
            .unwrap();
        testbed.round(round, 2000, 2000);
    });
    assert!(gained < 10_000, "{gained} bytes");
}

#[test]
fn a_hundred_clients_hold_little_more_than_one_burst_each() {
    let mut testbed = Testbed::new(&builtin("indoor"), 100, 2);
    let (_, held) = growth(0, 4, |round| drop(testbed.round(round, 33_000, 9000)));
    assert!(held < 100 * 33_000 * 6, "{held} bytes");
}

#[test]
fn a_stream_keeps_neither_its_silence_nor_its_past() {
    let mut testbed = Testbed::new(&builtin("hackrf-free"), 1, 3);
    let client = &mut testbed.clients[0];
    let mut block = vec![Complex32::ZERO; 131_072];
    block[5000] = Complex32::ONE;
    let start = own(client, 0.0);
    let (gained, held) = growth(200, 1000, |number| {
        let at = start + number as i64 * 131_072;
        client.emit(at, &block).unwrap();
        client.advance_to(client.to_true_s(at as f64)).unwrap();
    });
    assert!(
        gained < 100_000 && held < 3_000_000,
        "{gained} and {held} bytes"
    );
}
