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

/// What a huge page's worth of memory last took to fault in, each way.
const Timings = packed struct(u64) {
    huge_microseconds: u16 = 0,
    /// Until it is measured, what it takes on most machines.
    small_microseconds: u16 = 1000,
    block_count: u32 = 0,

    const blocks_per_trial = 32;
    /// A huge page that takes less needs no rival.
    const slow_microseconds = 2000;

    fn wantsHuge(timings: Timings) bool {
        if (timings.huge_microseconds < slow_microseconds) return true;
        const is_trial = timings.block_count % blocks_per_trial == 0;
        return (timings.huge_microseconds / 2 < timings.small_microseconds) != is_trial;
    }

    fn after(timings: Timings, was_huge: bool, microseconds: u64) Timings {
        var next = timings;
        next.block_count +%= 1;
        const taken = std.math.lossyCast(u16, microseconds);
        if (was_huge) next.huge_microseconds = taken else next.small_microseconds = taken;
        return next;
    }
};

/// Threads may overwrite each other's news, which costs only time.
var shared: std.atomic.Value(Timings) = .init(.{});

/// For a new mapping. If it is made of whole huge pages, the first is faulted in.
pub fn adviseFresh(block: []u8) void {
    const is_huge = advise(block);
    if (block.len % huge_bytes != 0) return;
    const start = threadMicroseconds();
    populate(block[0..huge_bytes]);
    const taken = threadMicroseconds() -% start;
    shared.store(shared.load(.monotonic).after(is_huge, taken), .monotonic);
}

/// Returns whether it asked for huge pages.
pub fn advise(block: []u8) bool {
    comptime assert(builtin.os.tag == .linux);
    assert(block.len > 0);
    if (block.len < huge_bytes) return false;
    const is_huge = shared.load(.monotonic).wantsHuge();
    _ = linux.madvise(block.ptr, block.len, if (is_huge) linux.MADV.HUGEPAGE else linux.MADV.NOHUGEPAGE);
    return is_huge;
}

/// One call in place of a fault for each page. It changes no byte, and before Linux 5.14 it does nothing.
pub fn populate(block: []u8) void {
    _ = linux.madvise(block.ptr, block.len, populate_write);
}

/// Unlike the wall clock, it stands still while another thread has the processor.
fn threadMicroseconds() u64 {
    var time: linux.timespec = .{ .sec = 0, .nsec = 0 };
    _ = linux.syscall2(.clock_gettime, @backingInt(linux.clockid_t.THREAD_CPUTIME_ID), @intFromPtr(&time));
    return @as(u64, @intCast(time.sec)) * std.time.us_per_s + @as(u64, @intCast(time.nsec)) / std.time.ns_per_us;
}

test "the quicker size is used, and the other is tried only while huge pages are slow" {
    var timings: Timings = .{};
    // What each size takes in one phase, and how many of its last 64 blocks are then huge.
    for ([_][3]u64{ .{ 80, 700, 64 }, .{ 6000, 700, 2 }, .{ 6000, 7000, 62 }, .{ 1 << 40, 700, 2 }, .{ 80, 700, 64 } }) |phase| {
        var huge_count: u64 = 0;
        for (0..128) |block| {
            const is_huge = timings.wantsHuge();
            huge_count += @intFromBool(is_huge and block >= 64);
            timings = timings.after(is_huge, phase[@intFromBool(!is_huge)]);
        }
        try std.testing.expectEqual(phase[2], huge_count);
    }
}
