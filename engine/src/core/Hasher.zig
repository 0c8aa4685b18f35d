//! A kernel, a seed and a fingerprint width: the choices that change the route, never the output.

const Hasher = @This();

const std = @import("std");
const Isa = @import("isa.zig").Isa;
const Kernel = @import("kernel.zig").Kernel;
const Key = @import("kernel.zig").Key;
const fingerprint = @import("fingerprint.zig");

kernel: *const Kernel,
seed: fingerprint.Seed,
/// Keeps the high bits, which are the ones that pick a bucket.
mask: u64,

pub const bits_max = 64;

pub fn init(isa: Isa, entropy: u64, bits: u7) Hasher {
    std.debug.assert(bits <= bits_max);
    return .{
        .kernel = isa.kernel(),
        .seed = .init(entropy),
        .mask = ~std.math.shr(u64, std.math.maxInt(u64), bits),
    };
}

pub fn ofEach(hasher: *const Hasher, keys: []const Key, out: []u64) void {
    std.debug.assert(keys.len == out.len);
    hasher.kernel.fingerprints(&hasher.seed, keys.ptr, keys.len, out.ptr);
    if (hasher.mask == std.math.maxInt(u64)) return;
    for (out) |*value| value.* &= hasher.mask;
}

pub fn of(hasher: *const Hasher, key: Key) u64 {
    var value: [1]u64 = undefined;
    hasher.ofEach(&.{key}, &value);
    return value[0];
}

/// See `fingerprint.ofSample`.
pub inline fn ofSample(hasher: *const Hasher, key: Key) u64 {
    return fingerprint.ofSample(&hasher.seed, key.bytes()) & hasher.mask;
}

test "a narrow fingerprint has that many values" {
    const hasher: Hasher = .init(.best(), 1, 4);
    var seen: u16 = 0;
    for (0..1000) |number| {
        const value = hasher.of(.of(std.mem.asBytes(&number)));
        try std.testing.expectEqual(0, value << 4);
        seen |= @as(u16, 1) << @intCast(value >> 60);
    }
    try std.testing.expectEqual(0xffff, seen);
}
