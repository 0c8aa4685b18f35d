//! What `audit.native` loads with `ctypes.PyDLL`. It takes Python's lists as they are, because
//! copying them into ctypes arrays costs more than deduplicating them.
//!
//! It uses CPython's stable ABI alone, through pointers handed to `merlin_python_bind`, so one
//! build serves every interpreter and links to none. The interpreter's lock is held throughout.
//! Nothing here is public.

const std = @import("std");
const Alignment = std.mem.Alignment;
const Allocator = std.mem.Allocator;
const core = @import("core.zig");

pub const panic = std.debug.no_panic;

const Object = opaque {};

/// audit/native/library.py fills this in, in this order.
const Interpreter = extern struct {
    Py_DecRef: *const fn (?*Object) callconv(.c) void,
    Py_IncRef: *const fn (*Object) callconv(.c) void,
    PyBytes_AsStringAndSize: *const fn (*Object, *[*]const u8, *isize) callconv(.c) c_int,
    PyErr_Clear: *const fn () callconv(.c) void,
    PyErr_Format: *const fn (*Object, [*:0]const u8, ...) callconv(.c) ?*Object,
    PyErr_NoMemory: *const fn () callconv(.c) ?*Object,
    PyList_New: *const fn (isize) callconv(.c) ?*Object,
    PyList_SetItem: *const fn (*Object, isize, *Object) callconv(.c) c_int,
    PyLong_FromSize_t: *const fn (usize) callconv(.c) ?*Object,
    PyMem_Free: *const fn (?[*]u8) callconv(.c) void,
    PyMem_Malloc: *const fn (usize) callconv(.c) ?[*]u8,
    PySequence_Tuple: *const fn (*Object) callconv(.c) ?*Object,
    PyTuple_GetItem: *const fn (*Object, isize) callconv(.c) *Object,
    PyTuple_Size: *const fn (*Object) callconv(.c) isize,
    PyType_IsSubtype: *const fn (*Object, *Object) callconv(.c) c_int,
    PyUnicode_AsEncodedString: *const fn (*Object, [*:0]const u8, [*:0]const u8) callconv(.c) ?*Object,
    PyUnicode_AsUTF8AndSize: *const fn (*Object, *isize) callconv(.c) ?[*]const u8,
    str: *Object,
    bytes: *Object,
    TypeError: *Object,
    type_offset: usize,
};

var py: Interpreter = undefined;
var hasher: core.Hasher = undefined;
var is_bound = false;

const Error = core.Index.Error || error{Raised};

/// Enough for a few hundred records without touching the heap.
const scratch_bytes = 24 << 10;

export fn merlin_python_bind(interpreter: *const Interpreter, entropy: u64) void {
    if (is_bound) return; // Dedupers made before a reload still need their seed.
    py = interpreter.*;
    hasher = .init(.best(), entropy, core.Hasher.bits_max);
    is_bound = true;
}

/// A list of the `records` that come first.
export fn merlin_python_dedup(records: *Object) ?*Object {
    return run(survivors, records, .{ null, null }) catch |err| raise(err);
}

/// A list of the `items` whose `keys` come first, in this call or in the life of `deduper`.
/// `items` is a tuple as long as `keys`.
export fn merlin_python_select(deduper: ?*core.Deduper, keys: *Object, items: *Object) ?*Object {
    return run(survivors, keys, .{ deduper, items }) catch |err| raise(err);
}

export fn merlin_python_representatives(records: *Object) ?*Object {
    return run(positions, records, .{}) catch |err| raise(err);
}

export fn merlin_python_deduper_new() ?*core.Deduper {
    return core.Deduper.create(heap, &hasher) catch |err| @ptrCast(@alignCast(raise(err)));
}

export fn merlin_python_deduper_free(handle: ?*core.Deduper) void {
    if (handle) |deduper| deduper.destroy();
}

fn raise(err: Error) ?*Object {
    return if (err == error.Raised) null else py.PyErr_NoMemory();
}

inline fn run(comptime job: anytype, iterable: *Object, arguments: anytype) Error!*Object {
    var buffer: [scratch_bytes]u8 = undefined;
    var first: std.heap.BufferFirstAllocator = .init(&buffer, heap);
    const scratch = first.allocator();

    // Our own tuple keeps every record alive, whatever another thread or a finalizer does to the list.
    const tuple = py.PySequence_Tuple(iterable) orelse return error.Raised;
    defer py.Py_DecRef(tuple);
    const count: usize = @intCast(py.PyTuple_Size(tuple));
    const keys = try scratch.alloc(core.Key, count);
    defer scratch.free(keys);
    const kinds = try scratch.alloc(u1, count);
    defer scratch.free(kinds);
    var encoded: std.ArrayList(*Object) = .empty;
    defer {
        for (encoded.items) |object| py.Py_DecRef(object);
        encoded.deinit(heap);
    }
    for (keys, kinds, 0..) |*key, *kind, position| {
        const record = py.PyTuple_GetItem(tuple, @intCast(position));
        const is_text = try isText(record, position);
        key.* = if (is_text) try textKey(record, &encoded) else bytesKey(record);
        kind.* = @intFromBool(is_text);
    }
    return @call(.always_inline, job, .{Records{ .scratch = scratch, .tuple = tuple, .keys = keys, .kinds = kinds }} ++ arguments);
}

const Records = struct { scratch: Allocator, tuple: *Object, keys: []const core.Key, kinds: []const u1 };

inline fn isText(record: *Object, position: usize) Error!bool {
    const class = @as(*const *Object, @ptrFromInt(@intFromPtr(record) + py.type_offset)).*;
    if (class == py.str) return true;
    if (class == py.bytes) return false;
    if (py.PyType_IsSubtype(class, py.str) != 0) return true;
    if (py.PyType_IsSubtype(class, py.bytes) != 0) return false;
    _ = py.PyErr_Format(py.TypeError, "record %zu is %R, not str or bytes; pass a key= that returns one of those", position, class);
    return error.Raised;
}

inline fn textKey(text: *Object, encoded: *std.ArrayList(*Object)) Error!core.Key {
    var len: isize = undefined;
    if (py.PyUnicode_AsUTF8AndSize(text, &len)) |ptr| return .{ .ptr = ptr, .len = @intCast(len) };
    // Lone surrogates have no UTF-8. These bytes for them are no other string's.
    py.PyErr_Clear();
    try encoded.ensureUnusedCapacity(heap, 1);
    const bytes = py.PyUnicode_AsEncodedString(text, "utf-8", "surrogatepass") orelse return error.Raised;
    encoded.appendAssumeCapacity(bytes);
    return bytesKey(bytes);
}

fn bytesKey(bytes: *Object) core.Key {
    var ptr: [*]const u8 = undefined;
    var len: isize = undefined;
    _ = py.PyBytes_AsStringAndSize(bytes, &ptr, &len);
    return .{ .ptr = ptr, .len = @intCast(len) };
}

fn survivors(records: Records, deduper: ?*core.Deduper, items: ?*Object) Error!*Object {
    const is_new = try records.scratch.alloc(bool, records.keys.len);
    defer records.scratch.free(is_new);
    if (deduper) |memory| {
        try memory.add(records.keys, records.kinds, is_new);
    } else {
        const firsts = try firstsOf(records);
        defer records.scratch.free(firsts);
        for (is_new, firsts, 0..) |*flag, first, position| flag.* = first == position;
    }
    var count: isize = 0;
    for (is_new) |flag| count += @intFromBool(flag);
    const list = py.PyList_New(count) orelse return error.Raised;
    var filled: isize = 0;
    for (is_new, 0..) |flag, position| {
        if (!flag) continue;
        const item = py.PyTuple_GetItem(items orelse records.tuple, @intCast(position));
        py.Py_IncRef(item);
        _ = py.PyList_SetItem(list, filled, item);
        filled += 1;
    }
    return list;
}

fn positions(records: Records) Error!*Object {
    const firsts = try firstsOf(records);
    defer records.scratch.free(firsts);
    const list = py.PyList_New(@intCast(firsts.len)) orelse return error.Raised;
    errdefer py.Py_DecRef(list);
    for (firsts, 0..) |first, position| {
        _ = py.PyList_SetItem(list, @intCast(position), py.PyLong_FromSize_t(first) orelse return error.Raised);
    }
    return list;
}

fn firstsOf(records: Records) Error![]usize {
    const firsts = try records.scratch.alloc(usize, records.keys.len);
    errdefer records.scratch.free(firsts);
    try core.representatives(records.scratch, &hasher, records.keys, records.kinds, firsts);
    return firsts;
}

/// The interpreter's allocator. The byte before a block says how far it was moved to align it.
const heap: Allocator = .{
    .ptr = undefined,
    .vtable = &.{ .alloc = heapAlloc, .resize = Allocator.noResize, .remap = Allocator.noRemap, .free = heapFree },
};

fn heapAlloc(_: *anyopaque, len: usize, alignment: Alignment, _: usize) ?[*]u8 {
    const raw = py.PyMem_Malloc(len +| alignment.toByteUnits()) orelse return null;
    const offset = alignment.forward(@intFromPtr(raw) + 1) - @intFromPtr(raw);
    raw[offset - 1] = @intCast(offset);
    return raw + offset;
}

fn heapFree(_: *anyopaque, block: []u8, _: Alignment, _: usize) void {
    py.PyMem_Free(block.ptr - (block.ptr - 1)[0]);
}
