//! The interpreter that loaded us. Only CPython's stable ABI is used, through pointers handed over
//! at run time, so one build serves every interpreter and links to none.

const std = @import("std");
const Alignment = std.mem.Alignment;
const Allocator = std.mem.Allocator;

pub const Object = opaque {};

pub const MethodDef = extern struct {
    name: [*:0]const u8,
    function: *const fn (?*Object, *Object) callconv(.c) ?*Object,
    /// METH_O: it takes one argument.
    flags: c_int = 8,
    doc: ?[*:0]const u8 = null,
};

/// audit/native/library.py fills this in, in this order.
pub const Interpreter = extern struct {
    Py_DecRef: *const fn (?*Object) callconv(.c) void,
    Py_IncRef: *const fn (*Object) callconv(.c) void,
    PyBytes_AsStringAndSize: *const fn (*Object, *[*]const u8, *isize) callconv(.c) c_int,
    PyCFunction_NewEx: *const fn (*const MethodDef, ?*Object, ?*Object) callconv(.c) ?*Object,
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
    PyUnicode_GetLength: *const fn (*Object) callconv(.c) isize,
    PyUnicode_ReadChar: *const fn (*Object, isize) callconv(.c) u32,
    PyUnicode_RichCompare: *const fn (*Object, *Object, c_int) callconv(.c) ?*Object,
    str: *Object,
    bytes: *Object,
    True: *Object,
    TypeError: *Object,
    /// These two are `str`'s own, whatever a subclass defines.
    str_hash: *const fn (*Object) callconv(.c) isize,
    /// Null if this interpreter calls it in another way.
    str_isascii: ?*const fn (*Object, ?*Object) callconv(.c) ?*Object,
    type_offset: usize,
};

pub var py: Interpreter = undefined;

pub inline fn typeOf(object: *Object) *Object {
    return @as(*const *Object, @ptrFromInt(@intFromPtr(object) + py.type_offset)).*;
}

/// Gives up the reference to `answer`.
pub inline fn isTrue(answer: ?*Object) bool {
    py.Py_DecRef(answer);
    return answer == py.True;
}

/// The interpreter's allocator. The byte before a block says how far it was moved to align it.
pub const heap: Allocator = .{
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
