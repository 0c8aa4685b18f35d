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
const first_heap_bytes = 32 << 20;

/// How `PyObjectArenaAllocator` and `PyMemAllocatorEx` both begin.
const Head = extern struct { context: ?*anyopaque, alloc: Alloc };
const Alloc = *const fn (?*anyopaque, usize) callconv(.c) ?*anyopaque;

var python_arena: Alloc = undefined;
var python_block: Alloc = undefined;
/// The interpreter's lock guards these two.
var arena_count: usize = 0;
var spare_half: ?*anyopaque = null;

const Sbrk = *const fn (isize) callconv(.c) usize;
var sbrk: ?Sbrk = null;
var heap_start: usize = undefined;
/// As it was last seen.
var heap_end: std.atomic.Value(usize) = undefined;

/// With `own_sbrk`, malloc's heap is followed too. It holds each object of over 512 bytes.
export fn merlin_python_wrap_allocators(arenas: *Head, blocks: *Head, own_sbrk: ?Sbrk) void {
    if (!is_supported or arenas.alloc == &allocArena) return;
    heap_start = if (own_sbrk) |function| function(0) + first_heap_bytes else 0;
    heap_end, sbrk = .{ .init(0), own_sbrk };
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
    advise(start, start + page_bytes);
    spare_half = @ptrFromInt(start + arena_bytes);
    return @ptrFromInt(start);
}

fn allocBlock(context: ?*anyopaque, len: usize) callconv(.c) ?*anyopaque {
    const block = python_block(context, len) orelse return null;
    if (len >= block_bytes_min) {
        const start = @intFromPtr(block);
        // Such a size is a set's table, which is cleared at once. Another block may be used only in part.
        if (std.math.isPowerOfTwo(len)) fill(start, start + len) else advise(start, start + len);
    }
    const end = (sbrk orelse return block)(0);
    if (end != heap_end.load(.monotonic)) fill(@max(heap_start, heap_end.swap(end, .monotonic)), end);
    return block;
}

/// For memory that is about to be used. Each huge page's worth is timed, and comes in one call and not in faults.
fn fill(from: usize, to: usize) void {
    var start = std.mem.alignForward(usize, from, page_bytes);
    while (start + page_bytes <= to) : (start += page_bytes) advise(start, start + page_bytes);
}

/// The whole huge pages between two addresses, if there are any.
fn advise(from: usize, to: usize) void {
    const start = std.mem.alignForward(usize, from, page_bytes);
    const end = std.mem.alignBackward(usize, to, page_bytes);
    if (start < end) page_sizes.adviseFresh(@as([*]u8, @ptrFromInt(start))[0 .. end - start]);
}
