//! Makes libxml2 allocate from mimalloc during our own calls.
//!
//! A tree consists of thousands of small blocks. The C library's allocator is slow for these, and never returns
//! them to the system. Other users of libxml2 in the process, such as an HSM's module, may pass libxml2's blocks
//! to `free`, so they still get blocks from the C library.

use std::cell::Cell;
use std::ffi::{c_char, c_void};

use libmimalloc_sys as mi;

use super::ffi;

thread_local!(static IS_OURS: Cell<bool> = const { Cell::new(false) });

/// Runs `calls` with libxml2 allocating from mimalloc. Only libxml2 may free the blocks that these calls
/// allocate.
pub(super) fn pooled<T>(calls: impl FnOnce() -> T) -> T {
    let before = IS_OURS.replace(true);
    let result = calls();
    IS_OURS.set(before);
    result
}

/// Returns unused memory to the system.
pub(super) fn give_back() {
    // SAFETY: it touches no block that is in use.
    unsafe { mi::mi_collect(true) }
}

pub(super) fn install() {
    // SAFETY: each function takes blocks of either allocator, so those that exist already are safe.
    unsafe { ffi::xmlMemSetup(Some(free), Some(allocate), Some(resize), Some(copy)) };
}

unsafe extern "C" fn allocate(size: usize) -> *mut c_void {
    // SAFETY: both take any size.
    unsafe { if IS_OURS.get() { mi::mi_malloc(size) } else { libc::malloc(size) } }
}

unsafe extern "C" fn resize(block: *mut c_void, size: usize) -> *mut c_void {
    // SAFETY: the block is null, or goes to the allocator that it came from.
    unsafe { if mi::mi_is_in_heap_region(block) { mi::mi_realloc(block, size) } else { libc::realloc(block, size) } }
}

unsafe extern "C" fn free(block: *mut c_void) {
    // SAFETY: as in `resize`.
    unsafe { if mi::mi_is_in_heap_region(block) { mi::mi_free(block) } else { libc::free(block) } }
}

unsafe extern "C" fn copy(text: *const c_char) -> *mut c_char {
    // SAFETY: libxml2 passes null or a string, and copies it into a block from `allocate`.
    unsafe { ffi::xmlStrdup(text.cast()).cast() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_our_own_calls_get_blocks_from_mimalloc() {
        super::super::initialise();
        // SAFETY: each block is freed once, by its own allocator.
        unsafe {
            let ours = pooled(|| ffi::xmlStrdup(c"a".as_ptr().cast()));
            let foreign = ffi::xmlStrdup(c"b".as_ptr().cast());
            assert!(mi::mi_is_in_heap_region(ours.cast()) && !mi::mi_is_in_heap_region(foreign.cast()));
            free(resize(ours.cast(), 4096));
            libc::free(pooled(|| resize(foreign.cast(), 4096)));
        }
    }
}
