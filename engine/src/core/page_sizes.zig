//! Chooses the size of Linux's pages for fresh memory.
//!
//! A huge page usually comes ten times sooner than its small pages would, and spares a table most TLB misses.
//! It comes five times later if the kernel must first compact memory, or if a virtual machine has given its
//! free blocks back to its host. Only timing tells these apart.

const builtin = @import("builtin");
const std = @import("std");
const assert = std.debug.assert;
const linux = std.os.linux;

pub const huge_bytes = 2 << 20;

const populate_write = 23;
/// As many small pages take about a millisecond.
const slow_nanoseconds = 2_000_000;

/// For how long small pages are used after a huge one was slow. Both are counts of huge pages.
const Backoff = packed struct(u32) {
    left: u16 = 0,
    /// Doubles with each slow page in a row.
    last: u16 = 0,

    const count_min = 4;
    const count_max = 64;

    fn afterSlow(backoff: Backoff) Backoff {
        const count = std.math.clamp(2 * backoff.last, count_min, count_max);
        return .{ .left = count, .last = count };
    }

    fn afterSmall(backoff: Backoff, len: usize) Backoff {
        return .{ .left = @intCast(backoff.left -| len / huge_bytes), .last = backoff.last };
    }
};

/// Threads may overwrite each other's news, which costs only time.
var shared: std.atomic.Value(Backoff) = .init(.{});

/// For a new mapping. If it is made of whole huge pages, the first is faulted in.
pub fn adviseFresh(block: []u8) void {
    if (block.len < huge_bytes) return;
    const is_huge = advise(block);
    if (block.len % huge_bytes != 0) return;
    if (!is_huge) return populate(block[0..huge_bytes]);
    const start = threadNanoseconds();
    populate(block[0..huge_bytes]);
    shared.store(if (threadNanoseconds() -% start < slow_nanoseconds) .{} else shared.load(.monotonic).afterSlow(), .monotonic);
}

/// Returns whether it asked for huge pages.
pub fn advise(block: []u8) bool {
    comptime assert(builtin.os.tag == .linux);
    if (block.len < huge_bytes) return false;
    const backoff = shared.load(.monotonic);
    _ = linux.madvise(block.ptr, block.len, if (backoff.left == 0) linux.MADV.HUGEPAGE else linux.MADV.NOHUGEPAGE);
    if (backoff.left > 0) shared.store(backoff.afterSmall(block.len), .monotonic);
    return backoff.left == 0;
}

/// One call in place of a fault for each page. It changes no byte, and before Linux 5.14 it does nothing.
pub fn populate(block: []u8) void {
    _ = linux.madvise(block.ptr, block.len, populate_write);
}

/// Unlike the wall clock, it stands still while another thread has the processor.
fn threadNanoseconds() u64 {
    var time: linux.timespec = .{ .sec = 0, .nsec = 0 };
    _ = linux.syscall2(.clock_gettime, @backingInt(linux.clockid_t.THREAD_CPUTIME_ID), @intFromPtr(&time));
    return @as(u64, @intCast(time.sec)) * std.time.ns_per_s + @as(u64, @intCast(time.nsec));
}

test "slow huge pages are tried ever less often, but never given up" {
    var backoff: Backoff = .{};
    for ([_]usize{ 4, 8, 16, 32, 64, 64 }) |expected| {
        backoff = backoff.afterSlow();
        var count: usize = 0;
        while (backoff.left > 0) : (count += 1) backoff = backoff.afterSmall(huge_bytes);
        try std.testing.expectEqual(expected, count);
    }
    try std.testing.expectEqual(0, backoff.afterSlow().afterSmall(std.math.maxInt(usize)).left);
}
