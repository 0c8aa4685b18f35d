//! The deduplication core. It knows neither files nor Python: the binary, the C library and the
//! Python library are thin layers over it.

pub const version = "0.1.0";
pub const is_checked = Memory.is_checked;

pub const Arena = @import("core/Arena.zig");
pub const Deduper = @import("core/Deduper.zig");
pub const FieldKey = @import("core/FieldKey.zig");
pub const Hasher = @import("core/Hasher.zig");
pub const Index = @import("core/Index.zig");
pub const Isa = @import("core/isa.zig").Isa;
pub const Kernel = @import("core/kernel.zig").Kernel;
pub const Keys = @import("core/representatives.zig").Keys;
pub const Key = @import("core/kernel.zig").Key;
pub const Memory = @import("core/Memory.zig");
pub const Split = @import("core/split.zig").Split;
pub const Store = @import("core/Store.zig");
pub const json = @import("core/json.zig");
pub const representatives = @import("core/representatives.zig").representatives;
