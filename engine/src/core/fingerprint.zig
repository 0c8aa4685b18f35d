//! A seeded 64-bit fingerprint. It only picks where to look: bytes decide equality.
//!
//! Every byte is mixed with a secret before it is multiplied, so input cannot be prepared to
//! collide. Short keys use folded 128-bit products; long keys use sums of 32-bit products, which
//! vector units compute quickly. The value is the same at every vector width.

const std = @import("std");

const stripe_bytes = 64;
const lanes = stripe_bytes / 8;
const striped_bytes_min = 256;

pub const Seed = extern struct {
    words: [lanes]u64,
    /// Added to `words` after each stripe, so that a stripe's place counts.
    steps: [lanes]u64,

    pub fn init(entropy: u64) Seed {
        var generator: std.Random.SplitMix64 = .init(entropy);
        var seed: Seed = undefined;
        for (&seed.words, &seed.steps) |*word, *step| {
            word.* = generator.next();
            step.* = generator.next() | 1;
        }
        return seed;
    }
};

pub inline fn of(comptime width: usize, seed: *const Seed, key: []const u8) u64 {
    const at = key.ptr;
    const len = key.len;
    if (len > striped_bytes_min) return finish(seed, striped(width, seed, key), len);
    if (len > 32) {
        var state: u64 = 0;
        var offset: usize = 0;
        while (offset + 32 < len) : (offset += 32) state = absorb32(seed, state, at + offset);
        return finish(seed, absorb32(seed, state, at + len - 32), len);
    }
    if (len >= 8) {
        // Four overlapping words cover 8 to 32 bytes with no branch on the length.
        const inset = @min(8, len - 8);
        const words: [4]u64 = .{ read(u64, at), read(u64, at + inset), read(u64, at + len - 8 - inset), read(u64, at + len - 8) };
        return finish(seed, absorb(seed, 0, words), len);
    }
    var word: u64 = 0;
    if (len >= 4) {
        word = read(u32, at) << 32 | read(u32, at + len - 4);
    } else if (len > 0) {
        word = @as(u64, at[0]) << 16 | @as(u64, at[len / 2]) << 8 | at[len - 1];
    }
    return finish(seed, fold(word ^ seed.words[0], seed.words[1]), len);
}

/// Reading all of a key this short costs less than a second pass over look-alikes would.
const unsampled_bytes_max = 128;

/// Reads only the start, the middle and the end. Keys that differ elsewhere collide, so the
/// caller must watch for that and fall back on `of`.
pub inline fn ofSample(seed: *const Seed, key: []const u8) u64 {
    if (key.len <= unsampled_bytes_max) return of(0, seed, key);
    var state: u64 = 0;
    inline for (.{ 0, key.len / 2 - 8, key.len - 16 }, .{ 0, 2, 6 }) |at, word| {
        state +%= fold(read(u64, key.ptr + at) ^ seed.words[word], read(u64, key.ptr + at + 8) ^ seed.words[word + 1]);
    }
    return finish(seed, state, key.len);
}

inline fn read(comptime Word: type, at: [*]const u8) u64 {
    return std.mem.readInt(Word, at[0..@sizeOf(Word)], .little);
}

inline fn fold(a: u64, b: u64) u64 {
    const product = @as(u128, a) * b;
    return @as(u64, @truncate(product)) ^ @as(u64, @truncate(product >> 64));
}

inline fn absorb(seed: *const Seed, state: u64, words: [4]u64) u64 {
    return fold(words[0] ^ seed.words[0], words[1] ^ seed.words[1] ^ state) +%
        fold(words[2] ^ seed.words[2], words[3] ^ seed.words[3] ^ state);
}

inline fn absorb32(seed: *const Seed, state: u64, at: [*]const u8) u64 {
    return absorb(seed, state, .{ read(u64, at), read(u64, at + 8), read(u64, at + 16), read(u64, at + 24) });
}

inline fn finish(seed: *const Seed, state: u64, len: usize) u64 {
    return fold(state ^ seed.words[4], len ^ seed.words[5]);
}

fn striped(comptime width: usize, seed: *const Seed, key: []const u8) u64 {
    var sums: Sums(width) = .{ .secrets = seed.words };
    var offset: usize = 0;
    while (offset + stripe_bytes < key.len) : (offset += stripe_bytes) sums.add(seed, key.ptr + offset);
    sums.add(seed, key.ptr + key.len - stripe_bytes);

    const products: [lanes]u64 = sums.products;
    const words: [lanes]u64 = sums.words;
    var state: u64 = 0;
    inline for (0..lanes) |lane| state +%= fold(products[lane] ^ seed.words[lane], words[lane] ^ seed.steps[lane]);
    return state;
}

fn Sums(comptime width: usize) type {
    return struct {
        const Lanes = if (width == 0) [lanes]u64 else @Vector(lanes, u64);

        secrets: Lanes,
        products: Lanes = @splat(0),
        /// Keeps the half of a word whose other half made the product zero.
        words: Lanes = @splat(0),

        inline fn add(sums: *@This(), seed: *const Seed, at: [*]const u8) void {
            if (width == 0) {
                for (0..lanes) |lane| {
                    const mixed = read(u64, at + 8 * lane) ^ sums.secrets[lane];
                    sums.products[lane] +%= (mixed & 0xffff_ffff) * (mixed >> 32);
                    sums.words[lane] +%= mixed;
                    sums.secrets[lane] +%= seed.steps[lane];
                }
            } else {
                const stripe: *align(1) const [lanes]u64 = @ptrCast(at);
                const mixed = @as(Lanes, stripe.*) ^ sums.secrets;
                sums.products +%= (mixed & @as(Lanes, @splat(0xffff_ffff))) *% (mixed >> @splat(32));
                sums.words +%= mixed;
                sums.secrets +%= @as(Lanes, seed.steps);
            }
        }
    };
}

test "every byte and the length change the fingerprint" {
    const seed: Seed = .init(1);
    var key: [700]u8 = @splat(0);
    var seen: std.AutoHashMapUnmanaged(u64, void) = .empty;
    defer seen.deinit(std.testing.allocator);
    var tried: usize = 0;
    for (0..key.len) |len| {
        try seen.put(std.testing.allocator, of(0, &seed, key[0..len]), {});
        for (key[0..len]) |*byte| {
            byte.* = 0x80;
            try seen.put(std.testing.allocator, of(0, &seed, key[0..len]), {});
            byte.* = 0;
        }
        tried += len + 1;
    }
    try std.testing.expectEqual(tried, seen.count());
}

test "the seed changes the fingerprint" {
    try std.testing.expect(of(0, &.init(1), "record") != of(0, &.init(2), "record"));
}
