//! A tuple of `str` and `bytes`, as the core reads it.
//!
//! Bytes and ASCII text are read where they lie. Other text has no bytes that the stable ABI will
//! show, and encoding it costs five times what a `dict` does, so it is sampled by character and
//! compared by the interpreter. Two strings are equal exactly when their UTF-8 is.

const Records = @This();

const std = @import("std");
const core = @import("../core.zig");
const interpreter = @import("interpreter.zig");
const Object = interpreter.Object;
const py = &interpreter.py;

hasher: *const core.Hasher,
tuple: *Object,
/// For wide text, the object and its length in characters.
keys: []core.Key,
kinds: []Kind,

pub const Error = error{ OutOfMemory, Raised };
const Kind = enum(u8) { bytes, ascii, wide };

/// Shorter wide text is hashed sooner than it is sampled.
const sampled_characters_min = 32;
const py_eq = 2;

pub inline fn init(gpa: std.mem.Allocator, hasher: *const core.Hasher, iterable: *Object) Error!Records {
    // Our own tuple keeps every record alive, whatever another thread or a finalizer does to the list.
    const tuple = py.PySequence_Tuple(iterable) orelse return error.Raised;
    errdefer py.Py_DecRef(tuple);
    const keys = try gpa.alloc(core.Key, @intCast(py.PyTuple_Size(tuple)));
    errdefer gpa.free(keys);
    const kinds = try gpa.alloc(Kind, keys.len);
    errdefer gpa.free(kinds);
    for (keys, kinds, 0..) |*key, *kind, position| {
        const record = py.PyTuple_GetItem(tuple, @intCast(position));
        kind.* = if (try isText(record, position)) try readText(record, key) else readBytes(record, key);
    }
    return .{ .hasher = hasher, .tuple = tuple, .keys = keys, .kinds = kinds };
}

pub inline fn deinit(records: Records, gpa: std.mem.Allocator) void {
    gpa.free(records.kinds);
    gpa.free(records.keys);
    py.Py_DecRef(records.tuple);
}

inline fn isText(record: *Object, position: usize) Error!bool {
    const class = interpreter.typeOf(record);
    if (class == py.str) return true;
    if (class == py.bytes) return false;
    if (py.PyType_IsSubtype(class, py.str) != 0) return true;
    if (py.PyType_IsSubtype(class, py.bytes) != 0) return false;
    _ = py.PyErr_Format(py.TypeError, "record %zu is %R, not str or bytes; pass a key= that returns one of those", position, class);
    return error.Raised;
}

/// The interpreter writes into `key` itself: a copy of what it has just stored would stall.
inline fn readText(text: *Object, key: *core.Key) Error!Kind {
    if (py.str_isascii) |isAscii| if (interpreter.isTrue(isAscii(text, null) orelse return error.Raised)) {
        key.ptr = py.PyUnicode_AsUTF8AndSize(text, @ptrCast(&key.len)) orelse return error.Raised;
        return .ascii;
    };
    key.ptr = @ptrCast(text);
    key.len = std.math.cast(usize, py.PyUnicode_GetLength(text)) orelse return error.Raised;
    return .wide;
}

inline fn readBytes(bytes: *Object, key: *core.Key) Kind {
    _ = py.PyBytes_AsStringAndSize(bytes, &key.ptr, @ptrCast(&key.len));
    return .bytes;
}

inline fn wideText(records: Records, position: usize) *Object {
    return @ptrCast(@constCast(records.keys[position].ptr));
}

inline fn plain(records: Records) core.Keys {
    return .{ .hasher = records.hasher, .keys = records.keys };
}

pub inline fn sampleFingerprint(records: Records, position: usize) u64 {
    return if (records.kinds[position] == .wide) records.sampleWide(position) else records.plain().sampleFingerprint(position);
}

fn sampleWide(records: Records, position: usize) u64 {
    const len = records.keys[position].len;
    if (len < sampled_characters_min) return records.fingerprint(position);
    var sample: [4]u64 = .{ 0, 0, 0, len };
    for (sample[0..3], [_]usize{ 0, len / 2, len - 5 }) |*word, start| {
        for ([_]usize{ 0, 2, 4 }) |offset| word.* = word.* << 21 | py.PyUnicode_ReadChar(records.wideText(position), @intCast(start + offset));
    }
    return records.hasher.ofSample(.of(std.mem.asBytes(&sample)));
}

pub fn fingerprint(records: Records, position: usize) u64 {
    if (records.kinds[position] != .wide) return records.plain().fingerprint(position);
    return records.hasher.ofSample(.of(std.mem.asBytes(&py.str_hash(records.wideText(position)))));
}

pub inline fn prefetch(records: Records, position: usize) void {
    records.plain().prefetch(position);
}

pub inline fn equal(records: Records, first: usize, position: usize) bool {
    if (records.kinds[first] != records.kinds[position]) return false;
    if (records.kinds[first] != .wide) return records.plain().equal(first, position);
    return interpreter.isTrue(py.PyUnicode_RichCompare(records.wideText(first), records.wideText(position), py_eq));
}

/// A deduper keeps copies, so here wide text must be encoded. That uses up `records`.
pub fn addTo(records: Records, gpa: std.mem.Allocator, deduper: *core.Deduper, is_new: []bool) (Error || core.Index.Error)!void {
    const is_text = try gpa.alloc(u1, records.keys.len);
    defer gpa.free(is_text);
    var encoded: std.ArrayList(*Object) = .empty;
    defer {
        for (encoded.items) |bytes| py.Py_DecRef(bytes);
        encoded.deinit(interpreter.heap);
    }
    for (records.keys, records.kinds, is_text, 0..) |*key, kind, *flag, position| {
        flag.* = @intFromBool(kind != .bytes);
        if (kind != .wide) continue;
        try encoded.ensureUnusedCapacity(interpreter.heap, 1);
        // Lone surrogates have no UTF-8. These bytes for them are no other string's.
        const bytes = py.PyUnicode_AsEncodedString(records.wideText(position), "utf-8", "surrogatepass") orelse return error.Raised;
        encoded.appendAssumeCapacity(bytes);
        _ = readBytes(bytes, key);
    }
    try deduper.add(records.keys, is_text, is_new);
}
