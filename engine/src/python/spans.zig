//! What audit/native/spans.py calls, without the interpreter's lock. Nothing here is public.
//! Each function returns the name of its error, or null.

const std = @import("std");
const Allocator = std.mem.Allocator;
const core = @import("../core.zig");
const History = @import("../spans/History.zig");
const Output = @import("../spans/Output.zig");
const conversation = @import("../spans/conversation.zig");
const hasher = &@import("../python.zig").hasher;

const Job = extern struct {
    /// The texts, end to end.
    texts: core.Key,
    count: usize,
    lengths: [*]const u64,
    uses: [*]const History.Use,
    /// The rules to shorten by, and the version of the pointers to restore.
    bytes_min: usize,
    is_careful: bool,
    version: u8,
    /// The texts that change go here in the same way, as far as they fit.
    room: [*]u8,
    room_len: usize,
    /// Used before the system is asked for memory, whose fresh pages cost a fault each.
    scratch: [*]u8,
    scratch_len: usize,
    /// These are filled in. A text that stays has a new length of -1.
    new_lengths: [*]i64,
    pointer_counts: [*]u64,
    needed_len: usize,
    /// The text that an error is in.
    position: usize,

    fn take(job: *Job, position: usize, unread: *[]const u8) []const u8 {
        job.position = position;
        const text = unread.*[0..@intCast(job.lengths[position])];
        unread.* = unread.*[text.len..];
        return text;
    }
};

export fn merlin_python_shorten(job: *Job) ?[*:0]const u8 {
    return run(shorten, job);
}

export fn merlin_python_restore(job: *Job) ?[*:0]const u8 {
    return run(restore, job);
}

fn run(comptime work: anytype, job: *Job) ?[*:0]const u8 {
    var memory: std.heap.ArenaAllocator = .init(core.Memory.pages);
    defer memory.deinit();
    var out: Output = .{ .room = job.room[0..job.room_len] };
    var first: std.heap.BufferFirstAllocator = .init(job.scratch[0..job.scratch_len], memory.allocator());
    work(first.allocator(), job, &out) catch |err| return @errorName(err);
    job.needed_len = out.len;
    return null;
}

fn shorten(arena: Allocator, job: *Job, out: *Output) !void {
    var history: History = try .init(arena, hasher, .{ .bytes_min = job.bytes_min, .is_careful = job.is_careful });
    var unread = job.texts.bytes();
    try history.reserve(unread, job.count);
    for (0..job.count) |position| {
        const start = out.len;
        job.pointer_counts[position] = try conversation.shorten(&history, job.take(position, &unread), job.uses[position], out);
        job.new_lengths[position] = if (out.len == start) -1 else @intCast(out.len - start);
    }
}

fn restore(arena: Allocator, job: *Job, out: *Output) !void {
    var restoring: conversation.Restoring = .init(arena, hasher, job.version);
    var unread = job.texts.bytes();
    try restoring.restorer.lines.ensureTotalCapacityPrecise(arena, std.mem.countScalar(u8, unread, '\n') + 2 * job.count);
    for (0..job.count) |position| try restoring.add(job.take(position, &unread), job.uses[position]);
    try restoring.restorer.findQuotes();
    unread = job.texts.bytes();
    for (0..job.count) |position| {
        const start = out.len;
        job.new_lengths[position] = if (try restoring.next(job.take(position, &unread), out)) @intCast(out.len - start) else -1;
    }
}
