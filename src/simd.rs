//! The instruction set, chosen at run time. Every backend gives the same bits.

/// The field is private, so holding an AVX2 backend proves that the processor has AVX2.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Backend {
    avx2: bool,
}

impl Backend {
    pub const PORTABLE: Self = Self { avx2: false };

    pub fn detect() -> Self {
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx2") {
            return Self { avx2: true };
        }
        Self::PORTABLE
    }

    pub fn has_avx2(self) -> bool {
        self.avx2
    }

    pub fn name(self) -> &'static str {
        if self.avx2 { "avx2" } else { "portable" }
    }

    /// Compiles `work` once per backend and runs this one's copy. Mark the closure and what it
    /// calls `#[inline(always)]`, or the compiler keeps one portable copy.
    #[inline(always)]
    pub fn vectorize<T>(self, work: impl FnOnce() -> T) -> T {
        #[cfg(target_arch = "x86_64")]
        if self.avx2 {
            #[target_feature(enable = "avx2")]
            fn with_avx2<T>(work: impl FnOnce() -> T) -> T {
                work()
            }
            // SAFETY: `avx2` is set only after detection.
            return unsafe { with_avx2(work) };
        }
        work()
    }
}

/// Memory that will be read soon. A scan waits on its running sum, and meanwhile has it fetched.
/// It is an address that is never read through, so it borrows nothing.
#[derive(Debug, Clone, Copy)]
pub struct Upcoming(usize);

impl Upcoming {
    pub const NOTHING: Self = Self(0);

    pub fn after(values: &[f64]) -> Self {
        Self(values.as_ptr_range().end.addr())
    }

    pub fn skip(self, values: usize) -> Self {
        Self(if self.0 == 0 {
            0
        } else {
            self.0.wrapping_add(values * size_of::<f64>())
        })
    }

    /// The address to prefetch from; that of `cached` if there is nothing.
    pub fn or(self, cached: &[f64]) -> *const f64 {
        if self.0 == 0 {
            cached.as_ptr()
        } else {
            std::ptr::without_provenance(self.0)
        }
    }
}
