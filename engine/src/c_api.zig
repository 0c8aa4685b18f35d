//! The C boundary. include/merlin.h is its manual.

const std = @import("std");
const core = @import("core.zig");

pub const panic = std.debug.no_panic;

const gpa = std.heap.c_allocator;

const Result = enum(c_int) {
    ok,
    invalid_argument,
    out_of_memory,
    too_many_records,
    _,

    fn of(outcome: (core.Index.Error || error{InvalidArgument})!void) Result {
        outcome catch |err| return switch (err) {
            error.InvalidArgument => .invalid_argument,
            error.OutOfMemory => .out_of_memory,
            error.TooManyRecords => .too_many_records,
        };
        return .ok;
    }
};

const Record = extern struct { data: ?[*]const u8, size: usize };

export fn merlin_version() [*:0]const u8 {
    return core.version;
}

export fn merlin_result_message(result: Result) [*:0]const u8 {
    return switch (result) {
        .ok => "success",
        .invalid_argument => "a required pointer is null",
        .out_of_memory => "out of memory",
        .too_many_records => "more distinct records than one index can hold",
        _ => "unknown result",
    };
}

export fn merlin_representatives(records: ?[*]const Record, count: usize, firsts: ?[*]usize) Result {
    if (count == 0) return .ok;
    return .of(representatives(records, (firsts orelse return .invalid_argument)[0..count]));
}

export fn merlin_deduper_new(out: ?*?*core.Deduper) Result {
    const deduper = out orelse return .invalid_argument;
    deduper.* = null;
    deduper.* = core.Deduper.create(gpa, processHasher()) catch return .out_of_memory;
    return .ok;
}

export fn merlin_deduper_add(handle: ?*core.Deduper, records: ?[*]const Record, count: usize, is_new: ?[*]bool) Result {
    const deduper = handle orelse return .invalid_argument;
    if (count == 0) return .ok;
    return .of(add(deduper, records, (is_new orelse return .invalid_argument)[0..count]));
}

export fn merlin_deduper_free(handle: ?*core.Deduper) void {
    if (handle) |deduper| deduper.destroy();
}

const scratch_bytes = 16 << 10;

fn representatives(records: ?[*]const Record, firsts: []usize) !void {
    var buffer: [scratch_bytes]u8 = undefined;
    var scratch: std.heap.BufferFirstAllocator = .init(&buffer, gpa);
    const keys = try keysOf(scratch.allocator(), records, firsts.len);
    defer scratch.allocator().free(keys);
    try core.representatives(scratch.allocator(), core.Keys{ .hasher = processHasher(), .keys = keys }, firsts);
}

fn add(deduper: *core.Deduper, records: ?[*]const Record, is_new: []bool) !void {
    const keys = try keysOf(gpa, records, is_new.len);
    defer gpa.free(keys);
    try deduper.add(keys, null, is_new);
}

fn keysOf(allocator: std.mem.Allocator, records: ?[*]const Record, count: usize) ![]core.Key {
    const keys = try allocator.alloc(core.Key, count);
    errdefer allocator.free(keys);
    for (keys, records orelse return error.InvalidArgument) |*key, record| {
        key.* = if (record.size == 0) .of("") else .{ .ptr = record.data orelse return error.InvalidArgument, .len = record.size };
    }
    return keys;
}

var process_hasher: std.atomic.Value(?*const core.Hasher) = .init(null);
var hasher_storage: core.Hasher = undefined;
var hasher_claimed: std.atomic.Value(bool) = .init(false);

/// Seeded by the first caller; any other that comes at the same moment waits those microseconds.
fn processHasher() *const core.Hasher {
    while (true) : (std.atomic.spinLoopHint()) {
        if (process_hasher.load(.acquire)) |hasher| return hasher;
        if (hasher_claimed.swap(true, .acquire)) continue;
        hasher_storage = .init(.best(), @import("entropy.zig").get(), core.Hasher.bits_max);
        process_hasher.store(&hasher_storage, .release);
    }
}
