//! Deduplicates one list that is already in memory, with as little set-up as possible: this is
//! the path of a prompt's few dozen chunks, where a microsecond matters.

const std = @import("std");
const Arena = @import("Arena.zig");
const Hasher = @import("Hasher.zig");
const Index = @import("Index.zig");
const Key = @import("kernel.zig").Key;
const Memory = @import("Memory.zig");

/// Longer lists outgrow the cache, and gain more from batching than from sampling.
const sampled_count_max = 2048;

/// Sets `firsts[i]` to the position of the first key equal to `keys[i]`.
/// Keys of different `kinds` are never equal.
pub fn representatives(
    gpa: std.mem.Allocator,
    hasher: *const Hasher,
    keys: []const Key,
    kinds: ?[]const u1,
    firsts: []usize,
) Index.Error!void {
    std.debug.assert(keys.len == firsts.len);
    if (keys.len == 0) return;
    var memory: Memory = .{ .small = gpa };
    var arena: Arena = .{ .gpa = gpa };
    defer arena.deinit();
    var index: Index = .{ .memory = &memory, .kernel = hasher.kernel };
    defer index.deinit();
    const position_of_ordinal = try memory.allocator().alloc(usize, keys.len);
    defer memory.allocator().free(position_of_ordinal);
    const job: Job = .{
        .hasher = hasher,
        .index = &index,
        .store = .borrowing(&arena),
        .keys = keys,
        .kinds = kinds,
        .firsts = firsts,
        .position_of_ordinal = position_of_ordinal,
    };
    if (keys.len <= sampled_count_max) {
        if (try job.trySampled()) return;
        index.deinit();
    }
    try job.inBatches();
}

const Job = struct {
    hasher: *const Hasher,
    index: *Index,
    store: Index.Store,
    keys: []const Key,
    kinds: ?[]const u1,
    firsts: []usize,
    position_of_ordinal: []usize,

    /// Most distinct keys differ in a sample, so they are never read in full. Gives up once
    /// look-alikes have cost as much as fingerprinting every byte would, so it stays linear.
    inline fn trySampled(job: Job) Index.Error!bool {
        try job.index.reserve(job.keys.len, 0);
        var bytes: usize = 0;
        for (job.keys, 0..) |key, position| {
            const tag = Index.tagOf(job.hasher.ofSample(key), if (job.kinds) |all| all[position] else 0);
            job.record(position, try job.index.add(key, tag, job.store));
            bytes +|= key.len + 1;
            if (job.index.wasted_bytes > bytes) return false;
        }
        return true;
    }

    noinline fn inBatches(job: Job) Index.Error!void {
        var start: usize = 0;
        while (start < job.keys.len) : (start += Index.batch_count_max) {
            const keys = job.keys[start..@min(start + Index.batch_count_max, job.keys.len)];
            var results: [Index.batch_count_max]Index.Added = undefined;
            try job.index.reserve(keys.len, @min(job.keys.len, 8 * @as(usize, job.index.count)));
            try job.index.addBatch(job.hasher, keys, if (job.kinds) |all| all[start..] else null, &results, job.store);
            for (results[0..keys.len], start..) |added, position| job.record(position, added);
        }
    }

    inline fn record(job: Job, position: usize, added: Index.Added) void {
        if (added.is_new) job.position_of_ordinal[added.ordinal] = position;
        job.firsts[position] = job.position_of_ordinal[added.ordinal];
    }
};

test "keys that differ only where no sample looks" {
    const gpa = std.testing.allocator;
    const hasher: Hasher = .init(.best(), 1, 64);
    for ([_]usize{ 3, 200, 2 * sampled_count_max }) |count| {
        const texts = try gpa.alloc([400]u8, count);
        defer gpa.free(texts);
        const keys = try gpa.alloc(Key, count);
        defer gpa.free(keys);
        const firsts = try gpa.alloc(usize, count);
        defer gpa.free(firsts);
        for (texts, keys, 0..) |*text, *key, position| {
            text.* = @splat('x');
            text[100] = @intCast(position % 150);
            key.* = .of(text);
        }
        try representatives(gpa, &hasher, keys, null, firsts);
        for (firsts, 0..) |first, position| try std.testing.expectEqual(position % 150, first);
    }
}

test "kinds keep equal bytes apart" {
    var firsts: [3]usize = undefined;
    try representatives(std.testing.allocator, &.init(.best(), 1, 64), &.{ .of("a"), .of("a"), .of("a") }, &.{ 0, 1, 0 }, &firsts);
    try std.testing.expectEqual([3]usize{ 0, 1, 0 }, firsts);
}
