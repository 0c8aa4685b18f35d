//! The loops that touch every input byte, written once for any vector width.
//!
//! Every width gives the same answers as width 0, which is plain byte loops. Calls go through a
//! table chosen at run time; each does a whole block's work, so the indirection costs nothing.

const std = @import("std");
const fingerprint = @import("fingerprint.zig");

pub const Key = extern struct {
    ptr: [*]const u8,
    len: usize,

    pub fn of(slice: []const u8) Key {
        return .{ .ptr = slice.ptr, .len = slice.len };
    }

    pub fn bytes(key: Key) []const u8 {
        return key.ptr[0..key.len];
    }
};

pub const Kernel = extern struct {
    /// Writes the offset just past each `delimiter` in `text[from..to]`, and returns how many.
    /// `ends` needs room for `to - from + ends_slack` offsets.
    findEnds: *const fn (text: [*]const u8, from: usize, to: usize, delimiter: u8, ends: [*]usize) callconv(.c) usize,
    /// The offset of the first quote, backslash or control byte in `text[from..to]`, or `to`.
    /// It may read any of `text[0..to]`.
    findStringStop: *const fn (text: [*]const u8, from: usize, to: usize) callconv(.c) usize,
    /// How much of `text` a scanner may skip: bytes that `findStringStop` passes, and valid `\uXXXX`
    /// escapes. It may stop early: at 0, or inside such an escape, whose rest is plain bytes.
    escapeRun: *const fn (text: [*]const u8, len: usize) callconv(.c) usize,
    fingerprints: *const fn (seed: *const fingerprint.Seed, keys: [*]const Key, count: usize, out: [*]u64) callconv(.c) void,
    equal: *const fn (a: [*]const u8, b: [*]const u8, len: usize) callconv(.c) bool,

    pub const ends_slack = 8;

    pub inline fn same(kernel: *const Kernel, a: Key, b: Key) bool {
        return a.len == b.len and (a.ptr == b.ptr or kernel.equal(a.ptr, b.ptr, a.len));
    }

    pub fn ofWidth(comptime vector_bytes: usize) Kernel {
        const loops = Loops(vector_bytes);
        return .{
            .findEnds = loops.findEnds,
            .findStringStop = loops.findStringStop,
            .escapeRun = loops.escapeRun,
            .fingerprints = loops.fingerprints,
            .equal = loops.equal,
        };
    }
};

/// Hardware prefetchers stop at the edge of a page, and a mapped file has small pages.
const prefetch_ahead_bytes = 4096;

fn Loops(comptime width: usize) type {
    return struct {
        fn findEnds(text: [*]const u8, from: usize, to: usize, delimiter: u8, ends: [*]usize) callconv(.c) usize {
            var count: usize = 0;
            var at = from;
            if (width > 0) while (at + 64 <= to) : (at += 64) {
                @prefetch(text + at + prefetch_ahead_bytes, .{ .locality = 2 });
                var hits: u64 = @bitCast(load(64, text + at) == @as(@Vector(64, u8), @splat(delimiter)));
                const found = @popCount(hits);
                // Writing spare offsets is cheaper than mispredicting how many there are.
                popEnds(1, &hits, at, ends + count);
                if (hits != 0) {
                    @branchHint(.unlikely);
                    var written: usize = 1;
                    while (hits != 0) : (written += 4) popEnds(4, &hits, at, ends + count + written);
                }
                count += found;
            };
            while (at < to) : (at += 1) {
                ends[count] = at + 1;
                count += @intFromBool(text[at] == delimiter);
            }
            return count;
        }

        fn findStringStop(text: [*]const u8, from: usize, to: usize) callconv(.c) usize {
            var at = from;
            if (width > 0) while (at + width <= to) : (at += width) {
                const stops = stringStops(width, text + at);
                if (stops != 0) return at + @ctz(stops);
            };
            // The rest is the end of one more vector, which may begin before `from`.
            inline for (.{ 16, 32, 64 }) |size| if (size <= width and at < to and to - at <= size and size <= to) {
                return @min(to, at + @ctz(stringStops(size, text + to - size) >> @intCast(size - (to - at))));
            };
            while (at < to and text[at] != '"' and text[at] != '\\' and text[at] >= ' ') at += 1;
            return at;
        }

        fn escapeRun(text: [*]const u8, len: usize) callconv(.c) usize {
            var at: usize = 0;
            // An escape that starts in these first bytes of a block ends inside it.
            const step = 64 - 5;
            if (width > 0) while (at + 64 <= len) : (at += step) {
                const block = load(64, text + at);
                const slashes = within(block, '\\', '\\');
                const digits = within(block, '0', '9') | within(block | @as(@Vector(64, u8), @splat(0x20)), 'a', 'f');
                const whole = within(block, 'u', 'u') >> 1 & digits >> 2 & digits >> 3 & digits >> 4 & digits >> 5;
                const stop = @ctz(slashes & ~whole | within(block, '"', '"') | within(block, 0, ' ' - 1));
                if (stop < step) return at + stop;
            };
            return at;
        }

        fn fingerprints(seed: *const fingerprint.Seed, keys: [*]const Key, count: usize, out: [*]u64) callconv(.c) void {
            const own_seed = seed.*;
            for (keys[0..count], out) |key, *value| value.* = fingerprint.of(width, &own_seed, key.bytes());
        }

        fn equal(a: [*]const u8, b: [*]const u8, len: usize) callconv(.c) bool {
            if (width > 0) {
                if (len >= width) {
                    var at: usize = 0;
                    if (len > 8 * width) {
                        // Loads that straddle two cache lines cost double, so align one side's.
                        if (differ(width, a, b, [_]usize{0})) return false;
                        at = width - @intFromPtr(b) % width;
                    }
                    while (at + 4 * width <= len) : (at += 4 * width) {
                        if (differ(width, a, b, [_]usize{ at, at + width, at + 2 * width, at + 3 * width })) return false;
                    }
                    while (at + 2 * width < len) : (at += width) {
                        if (differ(width, a, b, [_]usize{at})) return false;
                    }
                    return !differ(width, a, b, [_]usize{ @min(at, len - width), len - width });
                }
                inline for (.{ 32, 16, 8, 4 }) |size| {
                    if (size < width and len >= size) return !differ(size, a, b, [_]usize{ 0, len - size });
                }
            }
            for (a[0..len], b) |left, right| if (left != right) return false;
            return true;
        }
    };
}

inline fn load(comptime size: usize, at: [*]const u8) @Vector(size, u8) {
    return at[0..size].*;
}

/// A bit for each quote, backslash and control byte.
pub inline fn stringStops(comptime size: usize, at: [*]const u8) @Int(.unsigned, size) {
    const Vector = @Vector(size, u8);
    const block = load(size, at);
    return @bitCast((block == @as(Vector, @splat('"'))) | (block == @as(Vector, @splat('\\'))) | (block < @as(Vector, @splat(' '))));
}

inline fn within(block: @Vector(64, u8), comptime low: u8, comptime high: u8) u64 {
    const Block = @Vector(64, u8);
    return @bitCast(block -% @as(Block, @splat(low)) <= @as(Block, @splat(high - low)));
}

inline fn differ(comptime size: usize, a: [*]const u8, b: [*]const u8, offsets: anytype) bool {
    var difference: @Vector(size, u8) = @splat(0);
    inline for (offsets) |at| difference |= load(size, a + at) ^ load(size, b + at);
    return @reduce(.Or, difference) != 0;
}

inline fn popEnds(comptime count: usize, hits: *u64, base: usize, ends: [*]usize) void {
    inline for (0..count) |i| {
        ends[i] = base + @ctz(hits.*) + 1;
        hits.* &= hits.* -% 1;
    }
}
