//! Gives Python's objects and large blocks the engine's choice of pages. A `set` of millions of keys misses
//! the TLB twice for each look. Python's allocators still do all else, and free what these return.

const builtin = @import("builtin");
const std = @import("std");
const linux = std.os.linux;
const page_sizes = @import("../core.zig").page_sizes;
const page_bytes = page_sizes.huge_bytes;

const is_supported = builtin.os.tag == .linux;
/// Python's own size for one. It takes the stacks of its frames from the same function.
const arena_bytes = 1 << 20;
/// So many are left as they are, and a small run pays nothing.
const first_arena_count = 32;
const block_bytes_min = 4 * page_bytes;

/// How `PyObjectArenaAllocator` and `PyMemAllocatorEx` both begin.
const Head = extern struct { context: ?*anyopaque, alloc: Alloc };
const Alloc = *const fn (?*anyopaque, usize) callconv(.c) ?*anyopaque;

var python_arena: Alloc = undefined;
var python_block: Alloc = undefined;
/// The interpreter's lock guards these two.
var arena_count: usize = 0;
var spare_half: ?*anyopaque = null;

export fn merlin_python_wrap_allocators(arenas: *Head, blocks: *Head) void {
    if (!is_supported or arenas.alloc == &allocArena) return;
    python_arena, arenas.alloc = .{ arenas.alloc, &allocArena };
    python_block, blocks.alloc = .{ blocks.alloc, &allocBlock };
}

fn allocArena(context: ?*anyopaque, len: usize) callconv(.c) ?*anyopaque {
    comptime std.debug.assert(2 * arena_bytes == page_bytes);
    if (len != arena_bytes) return python_arena(context, len);
    arena_count += 1;
    if (arena_count <= first_arena_count) return python_arena(context, len);
    if (spare_half) |half| {
        spare_half = null;
        return half;
    }
    const mapped = linux.mmap(null, 2 * page_bytes, .{ .READ = true, .WRITE = true }, .{ .TYPE = .PRIVATE, .ANONYMOUS = true }, -1, 0);
    if (linux.errno(mapped) != .SUCCESS) return python_arena(context, len);
    const start = std.mem.alignForward(usize, mapped, page_bytes);
    if (start > mapped) _ = linux.munmap(@ptrFromInt(mapped), start - mapped);
    _ = linux.munmap(@ptrFromInt(start + page_bytes), mapped + page_bytes - start);
    advise(start, page_bytes);
    spare_half = @ptrFromInt(start + arena_bytes);
    return @ptrFromInt(start);
}

fn allocBlock(context: ?*anyopaque, len: usize) callconv(.c) ?*anyopaque {
    const block = python_block(context, len) orelse return null;
    if (len >= block_bytes_min) advise(@intFromPtr(block), len);
    return block;
}

fn advise(address: usize, len: usize) void {
    const start = std.mem.alignForward(usize, address, page_bytes);
    page_sizes.adviseFresh(@as([*]u8, @ptrFromInt(start))[0 .. std.mem.alignBackward(usize, address + len, page_bytes) - start]);
}
