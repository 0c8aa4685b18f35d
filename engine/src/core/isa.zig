//! Which instruction sets this CPU has, and the kernel for each.

const builtin = @import("builtin");
const std = @import("std");
const Kernel = @import("kernel.zig").Kernel;
const Key = @import("kernel.zig").Key;
const fingerprint = @import("fingerprint.zig");

const is_x86 = builtin.cpu.arch == .x86_64;
const is_arm = builtin.cpu.arch == .aarch64;

const plain: Kernel = .ofWidth(0);
const narrow: Kernel = .ofWidth(16);
extern const merlin_kernel_avx2: Kernel;
extern const merlin_kernel_avx512: Kernel;

pub const Isa = enum {
    scalar,
    sse2,
    avx2,
    avx512,
    neon,

    /// What every processor of the architecture has.
    pub const baseline: Isa = if (is_x86) .sse2 else if (is_arm) .neon else .scalar;

    /// Slow in a virtual machine, whose host answers each question to the processor.
    pub fn best() Isa {
        return if (is_x86) bestOfX86() else baseline;
    }

    pub fn isAvailable(isa: Isa) bool {
        return switch (isa) {
            .scalar => true,
            .neon => is_arm,
            .sse2, .avx2, .avx512 => is_x86 and @backingInt(isa) <= @backingInt(best()),
        };
    }

    /// `isa` must be available.
    pub fn kernel(isa: Isa) *const Kernel {
        return switch (isa) {
            .scalar => &plain,
            .sse2, .neon => if (is_x86 or is_arm) &narrow else unreachable,
            .avx2 => if (is_x86) &merlin_kernel_avx2 else unreachable,
            .avx512 => if (is_x86) &merlin_kernel_avx512 else unreachable,
        };
    }
};

/// The kernels are built for x86-64-v3 and -v4, so every feature of those levels is required.
fn bestOfX86() Isa {
    // SSE3, SSSE3, FMA, CX16, SSE4.1, SSE4.2, MOVBE, POPCNT, OSXSAVE, AVX, F16C
    if (!hasBits(cpuid(1).ecx, &.{ 0, 9, 12, 13, 19, 20, 22, 23, 27, 28, 29 })) return .sse2;
    const saved_registers = xcr0();
    if (!hasBits(saved_registers, &.{ 1, 2 }) or cpuid(0).eax < 7) return .sse2;
    const extended = cpuid(7).ebx;
    // BMI1, AVX2, BMI2; LZCNT
    if (!hasBits(extended, &.{ 3, 5, 8 }) or !hasBits(cpuid(0x8000_0001).ecx, &.{5})) return .sse2;
    // AVX-512 F, DQ, CD, BW, VL
    return if (hasBits(saved_registers, &.{ 5, 6, 7 }) and hasBits(extended, &.{ 16, 17, 28, 30, 31 })) .avx512 else .avx2;
}

fn hasBits(register: u32, bits: []const u5) bool {
    for (bits) |bit| if (register >> bit & 1 == 0) return false;
    return true;
}

fn cpuid(leaf: u32) struct { eax: u32, ebx: u32, ecx: u32 } {
    var eax: u32 = undefined;
    var ebx: u32 = undefined;
    var ecx: u32 = undefined;
    asm volatile ("cpuid"
        : [a] "={eax}" (eax),
          [b] "={ebx}" (ebx),
          [c] "={ecx}" (ecx),
        : [leaf] "{eax}" (leaf),
          [subleaf] "{ecx}" (@as(u32, 0)),
        : .{ .edx = true });
    return .{ .eax = eax, .ebx = ebx, .ecx = ecx };
}

fn xcr0() u32 {
    return asm volatile ("xgetbv"
        : [low] "={eax}" (-> u32),
        : [register] "{ecx}" (@as(u32, 0)),
        : .{ .edx = true });
}

test "each vector kernel agrees with the plain one" {
    var prng: std.Random.DefaultPrng = .init(42);
    const random = prng.random();
    const seed: fingerprint.Seed = .init(7);
    for (std.enums.values(Isa)) |isa| {
        if (!isa.isAvailable()) continue;
        const kernel = isa.kernel();
        for (0..600) |len| {
            var text: [664]u8 = undefined;
            const rarity = random.intRangeAtMost(u8, 0, 200);
            for (&text) |*byte| byte.* = if (random.uintAtMost(u8, rarity) == 0) "\n\n\"\\\x00\x1f\xff "[random.int(u3)] else 'a';
            const from = random.int(u6);
            const to = from + len;

            var expected: [600 + Kernel.ends_slack]usize = undefined;
            var actual: [600 + Kernel.ends_slack]usize = undefined;
            try std.testing.expectEqualSlices(
                usize,
                expected[0..plain.findEnds(&text, from, to, '\n', &expected)],
                actual[0..kernel.findEnds(&text, from, to, '\n', &actual)],
            );
            for (0..to + 1) |start| try std.testing.expectEqual(plain.findStringStop(&text, start, to), kernel.findStringStop(&text, start, to));

            const keys: [1]Key = .{.of(text[from..to])};
            var values: [2]u64 = undefined;
            plain.fingerprints(&seed, &keys, 1, values[0..]);
            kernel.fingerprints(&seed, &keys, 1, values[1..]);
            try std.testing.expectEqual(values[0], values[1]);

            var copy = text;
            for (0..to + 1) |changed| {
                copy[changed] ^= 1;
                try std.testing.expectEqual(changed < from or changed == to, kernel.equal(text[from..].ptr, copy[from..].ptr, len));
                copy[changed] ^= 1;
            }
        }
    }
}
