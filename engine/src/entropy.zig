//! A seed for fingerprints that whoever wrote the input cannot know.

const builtin = @import("builtin");
const std = @import("std");

extern "advapi32" fn SystemFunction036(buffer: [*]u8, len: u32) callconv(.winapi) u8; // RtlGenRandom

const linux_random_nonblock = 1;

pub fn get() u64 {
    // Should the system refuse, address randomization still varies it, and results never depend on it.
    var value: u64 = @returnAddress();
    value ^= @intFromPtr(&value) << 16;
    const bytes = std.mem.asBytes(&value);
    switch (builtin.os.tag) {
        .linux => _ = std.os.linux.getrandom(bytes, bytes.len, linux_random_nonblock),
        .windows => _ = SystemFunction036(bytes, bytes.len),
        else => std.c.arc4random_buf(bytes, bytes.len),
    }
    return value;
}
