//! Lays retrieved chunks out in pieces. A chunk goes inside another that holds it, or follows one that ends as it begins.
//!
//! The chunks are sorted, so those that begin with a given text are neighbours. Each suffix of each chunk is
//! then one binary search, and a filter of the chunks' first bytes spares nearly all of those.

const Merger = @This();

const std = @import("std");
const assert = std.debug.assert;
const Allocator = std.mem.Allocator;

arena: Allocator,
chunks: []const Chunk,
/// For each chunk, the one that it is placed by, if any.
links: []?Link,
overlap_bytes_min: usize,

/// The text is UTF-8. Only chunks with the same `source` meet.
pub const Chunk = struct { text: []const u8, source: u64 };
/// The chunk starts `start` characters into the piece that begins with the chunk `first`.
pub const Place = extern struct { first: u64, start: u64 };

/// The chunk starts `offset` bytes into the chunk `other`.
const Link = struct { other: usize, offset: usize };
/// The last `len` bytes of the chunk `left` begin each of the chunks `rights`.
const Overlap = struct { left: usize, len: usize, rights: []const usize };

pub const head_bytes = 16;
/// A rule of dashes or a run of indentation can be long, and still be chance.
const distinct_bytes_min = 6;

/// Fills in the place of each chunk. It frees nothing.
pub fn merge(arena: Allocator, chunks: []const Chunk, overlap_bytes_min: usize, places: []Place) Allocator.Error!void {
    assert(overlap_bytes_min >= head_bytes and places.len == chunks.len);
    const merger: Merger = .{ .arena = arena, .chunks = chunks, .links = try arena.alloc(?Link, chunks.len), .overlap_bytes_min = overlap_bytes_min };
    @memset(merger.links, null);
    const order = try arena.alloc(usize, chunks.len);
    for (order, 0..) |*one, position| one.* = position;
    std.mem.sortUnstable(usize, order, chunks, isBefore);

    var overlaps: std.ArrayList(Overlap) = .empty;
    var start: usize = 0;
    for (order, 1..) |chunk, end| {
        if (end < order.len and chunks[order[end]].source == chunks[chunk].source) continue;
        if (end - start > 1) try merger.search(merger.withoutPrefixes(order[start..end]), &overlaps);
        start = end;
    }
    try merger.join(overlaps.items);
    try merger.place(places);
}

fn isBefore(chunks: []const Chunk, left: usize, right: usize) bool {
    if (chunks[left].source != chunks[right].source) return chunks[left].source < chunks[right].source;
    return switch (std.mem.order(u8, chunks[left].text, chunks[right].text)) {
        .lt => true,
        .gt => false,
        // Of equal chunks the last one stays, so the best-ranked goes last.
        .eq => left > right,
    };
}

/// Puts each chunk that begins its neighbour inside it, and returns the others, of which none begins another.
fn withoutPrefixes(merger: Merger, sorted: []usize) []const usize {
    var count: usize = 0;
    for (sorted, 1..) |chunk, next| {
        if (next < sorted.len and std.mem.startsWith(u8, merger.chunks[sorted[next]].text, merger.chunks[chunk].text)) {
            merger.links[chunk] = .{ .other = sorted[next], .offset = 0 };
        } else {
            sorted[count] = chunk;
            count += 1;
        }
    }
    return sorted[0..count];
}

/// Links the chunks of one source that lie inside others, and appends their overlaps.
fn search(merger: Merger, sorted: []const usize, overlaps: *std.ArrayList(Overlap)) Allocator.Error!void {
    const heads: Heads = try .init(merger.arena, sorted.len);
    for (sorted) |chunk| {
        const text = merger.chunks[chunk].text;
        if (text.len >= head_bytes) heads.add(text[0..head_bytes]) else merger.findHolder(chunk, sorted);
    }
    for (sorted) |chunk| {
        const text = merger.chunks[chunk].text;
        if (text.len <= head_bytes) continue;
        for (1..text.len - head_bytes + 1) |offset| {
            if (!heads.mayHave(text[offset..][0..head_bytes])) continue;
            const suffix: Suffix = .{ .chunks = merger.chunks, .text = text[offset..] };
            const from = std.sort.partitionPoint(usize, sorted, suffix, Suffix.isNotBefore);
            if (from > 0 and std.mem.startsWith(u8, suffix.text, merger.chunks[sorted[from - 1]].text)) {
                const inner = &merger.links[sorted[from - 1]];
                if (inner.* == null) inner.* = .{ .other = chunk, .offset = offset };
            } else if (suffix.text.len >= merger.overlap_bytes_min) {
                const count = std.sort.partitionPoint(usize, sorted[from..], suffix, Suffix.begins);
                if (count == 0 or !isVaried(suffix.text)) continue;
                try overlaps.append(merger.arena, .{ .left = chunk, .len = suffix.text.len, .rights = sorted[from..][0..count] });
            }
        }
    }
}

/// The plain search, for a chunk that is too short to have a head.
fn findHolder(merger: Merger, short: usize, others: []const usize) void {
    for (others) |other| {
        if (other == short) continue;
        const offset = std.mem.find(u8, merger.chunks[other].text, merger.chunks[short].text) orelse continue;
        merger.links[short] = .{ .other = other, .offset = offset };
        return;
    }
}

fn isVaried(text: []const u8) bool {
    var seen: [256]bool = @splat(false);
    var count: usize = 0;
    for (text) |byte| {
        if (!seen[byte]) count += 1;
        seen[byte] = true;
        if (count == distinct_bytes_min) return true;
    }
    return false;
}

/// Takes the longest overlaps first. A chunk gets at most one neighbour on each side, and no row closes into a ring.
fn join(merger: Merger, overlaps: []Overlap) Allocator.Error!void {
    const State = struct { is_inside: bool, has_right: bool = false, far_end: usize };
    const states = try merger.arena.alloc(State, merger.chunks.len);
    for (states, merger.links, 0..) |*state, link, chunk| state.* = .{ .is_inside = link != null, .far_end = chunk };
    std.mem.sortUnstable(Overlap, overlaps, {}, isLonger);
    for (overlaps) |overlap| {
        const left = &states[overlap.left];
        if (left.is_inside or left.has_right) continue;
        for (overlap.rights) |right| {
            // `far_end` leads from either end of a row to the other.
            const first = left.far_end;
            if (merger.links[right] != null or right == first) continue;
            merger.links[right] = .{ .other = overlap.left, .offset = merger.chunks[overlap.left].text.len - overlap.len };
            left.has_right = true;
            const last = states[right].far_end;
            states[first].far_end = last;
            states[last].far_end = first;
            break;
        }
    }
}

fn isLonger(_: void, one: Overlap, other: Overlap) bool {
    return if (one.len != other.len) one.len > other.len else one.left < other.left;
}

/// Follows each chunk's links to the first chunk of its piece, and adds up the characters on the way.
fn place(merger: Merger, places: []Place) Allocator.Error!void {
    const unknown = std.math.maxInt(u64);
    for (places, merger.links, 0..) |*one, link, chunk| one.* = .{ .first = if (link == null) chunk else unknown, .start = 0 };
    var path: std.ArrayList(usize) = try .initCapacity(merger.arena, places.len);
    for (0..places.len) |chunk| {
        var at = chunk;
        while (places[at].first == unknown) : (at = merger.links[at].?.other) path.appendAssumeCapacity(at);
        while (path.pop()) |linked| {
            const link = merger.links[linked].?;
            places[linked] = places[link.other];
            for (merger.chunks[link.other].text[0..link.offset]) |byte| places[linked].start += @intFromBool(byte & 0xc0 != 0x80);
        }
    }
}

const Suffix = struct {
    chunks: []const Chunk,
    text: []const u8,

    fn isNotBefore(suffix: Suffix, chunk: usize) bool {
        return std.mem.order(u8, suffix.text, suffix.chunks[chunk].text) != .lt;
    }

    fn begins(suffix: Suffix, chunk: usize) bool {
        return std.mem.startsWith(u8, suffix.chunks[chunk].text, suffix.text);
    }
};

/// A set of the chunks' first bytes. It may claim some that it lacks, which costs only a search.
const Heads = struct {
    bits: []u8,
    shift: u6,

    const bits_per_head = 512;

    fn init(arena: Allocator, count: usize) Allocator.Error!Heads {
        const log2: u6 = @intCast(std.math.log2_int_ceil(usize, count * bits_per_head));
        const bits = try arena.alloc(u8, @as(usize, 1) << @intCast(log2 - 3));
        @memset(bits, 0);
        return .{ .bits = bits, .shift = -%log2 };
    }

    fn add(heads: Heads, head: *const [head_bytes]u8) void {
        const bit = heads.bitOf(head);
        heads.bits[bit / 8] |= @as(u8, 1) << @intCast(bit % 8);
    }

    fn mayHave(heads: Heads, head: *const [head_bytes]u8) bool {
        const bit = heads.bitOf(head);
        return heads.bits[bit / 8] >> @intCast(bit % 8) & 1 != 0;
    }

    fn bitOf(heads: Heads, head: *const [head_bytes]u8) usize {
        const low = std.mem.readInt(u64, head[0..8], .little);
        const high = std.mem.readInt(u64, head[8..], .little);
        return @intCast(((low ^ std.math.rotl(u64, high, 29)) *% 0x9e3779b97f4a7c15) >> heads.shift);
    }
};

test "a row, a chunk inside it, and another source" {
    var arena: std.heap.ArenaAllocator = .init(std.testing.allocator);
    defer arena.deinit();
    const text = "é the quick brown fox jumps over the lazy dog and runs";
    const chunks = [_]Chunk{
        .{ .text = text[13..], .source = 0 },
        .{ .text = text[0..40], .source = 0 },
        .{ .text = "lazy", .source = 0 },
        .{ .text = text[13..], .source = 1 },
    };
    var places: [chunks.len]Place = undefined;
    try merge(arena.allocator(), &chunks, head_bytes, &places);
    const expected = [_]Place{ .{ .first = 1, .start = 12 }, .{ .first = 1, .start = 0 }, .{ .first = 1, .start = 37 }, .{ .first = 3, .start = 0 } };
    try std.testing.expectEqualSlices(Place, &expected, &places);
}

test "chunks that share a piece agree wherever they overlap" {
    var arena: std.heap.ArenaAllocator = .init(std.testing.allocator);
    defer arena.deinit();
    var prng: std.Random.DefaultPrng = .init(0);
    const random = prng.random();
    for (0..500) |_| {
        var text: [200]u8 = undefined;
        const period = random.intRangeAtMost(usize, 1, text.len);
        for (&text, 0..) |*byte, at| byte.* = if (at < period) random.intRangeAtMost(u8, 'a', 'h') else text[at - period];
        var chunks: [12]Chunk = undefined;
        for (&chunks) |*chunk| chunk.* = .{ .text = text[random.uintAtMost(usize, 120)..][0..random.uintAtMost(usize, 80)], .source = random.uintAtMost(u64, 1) };
        var places: [chunks.len]Place = undefined;
        try merge(arena.allocator(), &chunks, head_bytes, &places);
        for (chunks, places) |left, at| for (chunks, places) |right, later| {
            if (at.first != later.first or later.start < at.start or later.start - at.start > left.text.len) continue;
            const rest = left.text[@intCast(later.start - at.start)..];
            const len = @min(rest.len, right.text.len);
            try std.testing.expectEqual(left.source, right.source);
            try std.testing.expectEqualStrings(rest[0..len], right.text[0..len]);
        };
    }
}
