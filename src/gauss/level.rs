//! The vector instructions that the kernels use, chosen at run time.

use fearless_simd::Level;

#[cfg(not(test))]
#[inline(always)]
pub(crate) fn vector_level() -> Level {
    Level::new()
}

#[cfg(test)]
thread_local!(static FORCED: std::cell::Cell<Option<Level>> = const { std::cell::Cell::new(None) });

#[cfg(test)]
pub(crate) fn vector_level() -> Level {
    FORCED.get().unwrap_or_else(Level::new)
}

/// Runs `test` once at every level that this machine has, on threads that keep to it.
#[cfg(test)]
pub(crate) fn at_every_level(test: impl Fn(Level) + Sync) {
    let best = Level::new();
    let mut levels = vec![Level::fallback(), Level::baseline(), best];
    #[cfg(target_arch = "x86_64")]
    levels.extend([best.as_avx2().map(Level::Avx2), best.as_sse4_2().map(Level::Sse4_2)].into_iter().flatten());
    for level in levels {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(2).start_handler(move |_| FORCED.set(Some(level)));
        pool.build().unwrap().install(|| test(level));
    }
}
