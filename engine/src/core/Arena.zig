//! Keeps copies of keys until the end, packed tightly in blocks that never move.
//! Unlike the standard arena, its blocks stop growing, so little is ever held unused.

const Arena = @This();

const std = @import("std");
const Allocator = std.mem.Allocator;
const Memory = @import("Memory.zig");

gpa: Allocator,
blocks: std.ArrayList([]u8) = .empty,
room: []u8 = &.{},
next_block_bytes: usize = 4 << 10,

const block_bytes_max = Memory.huge_page_bytes;

pub fn deinit(arena: *Arena) void {
    for (arena.blocks.items) |block| arena.gpa.free(block);
    arena.blocks.deinit(arena.gpa);
    arena.* = .{ .gpa = arena.gpa };
}

/// After this, copies that total `len` bytes cannot fail.
pub fn reserve(arena: *Arena, len: usize) Allocator.Error!void {
    if (len <= arena.room.len) return;
    arena.room = try arena.addBlock(@max(len, arena.next_block_bytes));
    arena.next_block_bytes = @min(2 * arena.next_block_bytes, block_bytes_max);
}

pub inline fn copy(arena: *Arena, bytes: []const u8) Allocator.Error![]const u8 {
    if (bytes.len > arena.room.len) {
        @branchHint(.unlikely);
        // A big copy gets a block of its own, so that the current block's room is not lost.
        if (bytes.len > block_bytes_max / 8) {
            const block = try arena.addBlock(bytes.len);
            @memcpy(block, bytes);
            return block;
        }
        try arena.reserve(bytes.len);
    }
    const place = arena.room[0..bytes.len];
    @memcpy(place, bytes);
    arena.room = arena.room[bytes.len..];
    return place;
}

fn addBlock(arena: *Arena, len: usize) Allocator.Error![]u8 {
    try arena.blocks.ensureUnusedCapacity(arena.gpa, 1);
    const block = try arena.gpa.alloc(u8, len);
    arena.blocks.appendAssumeCapacity(block);
    return block;
}
