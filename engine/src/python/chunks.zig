//! What audit/native/chunks.py calls, without the interpreter's lock. Nothing here is public.

const std = @import("std");
const core = @import("../core.zig");
const Merger = @import("../chunks/Merger.zig");

/// Enough for a prompt's chunks without asking the system for memory.
const scratch_bytes = 16 << 10;

/// `texts` holds the chunks end to end. Returns false if memory ran out.
export fn merlin_python_merge_chunks(texts: [*]const u8, lengths: [*]const u64, sources: [*]const u64, count: usize, overlap_bytes_min: usize, places: [*]Merger.Place) bool {
    var memory: std.heap.ArenaAllocator = .init(core.Memory.pages);
    defer memory.deinit();
    var scratch: [scratch_bytes]u8 = undefined;
    var first: std.heap.BufferFirstAllocator = .init(&scratch, memory.allocator());
    const chunks = first.allocator().alloc(Merger.Chunk, count) catch return false;
    var unread = texts;
    for (chunks, lengths, sources) |*chunk, length, source| {
        chunk.* = .{ .text = unread[0..@intCast(length)], .source = source };
        unread += chunk.text.len;
    }
    Merger.merge(first.allocator(), chunks, overlap_bytes_min, places[0..count]) catch return false;
    return true;
}
