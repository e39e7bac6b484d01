//! Times the inner loops, and prints JSON.
//!
//! Without an argument: nanoseconds per value of Phi and of `exp`. With an instance file: seconds for one value and
//! gradient at the even split, on one thread and on two.

use std::error::Error;
use std::hint::black_box;
use std::time::Instant;

use serde_json::{Value, json};
use varalloc::{Instance, Limits, Problem, kernels};

/// The median time of a call, over half a second of them.
fn seconds(mut call: impl FnMut()) -> f64 {
    let (started, mut times) = (Instant::now(), Vec::new());
    while times.len() < 5 || started.elapsed().as_secs_f64() < 0.5 {
        let start = Instant::now();
        call();
        times.push(start.elapsed().as_secs_f64());
    }
    times.sort_by(f64::total_cmp);
    times[times.len() / 2]
}

fn functions() -> Value {
    type Kernel = fn(&[[f64; 8]], &mut [[f64; 8]]);
    const VECTORS: usize = 256;
    let zs: Vec<[f64; 8]> =
        (0..VECTORS).map(|vector| std::array::from_fn(|lane| (8 * vector + lane) as f64 / 150.0 - 7.0)).collect();
    let mut out = zs.clone();
    let mut nanoseconds = |kernel: Kernel| {
        1e9 * seconds(|| (0..100).for_each(|_| kernel(black_box(&zs), black_box(&mut out)))) / (800 * VECTORS) as f64
    };
    let scalar: Kernel = |zs, out| {
        for (z, out) in zs.as_flattened().iter().zip(out.as_flattened_mut()) {
            *out = 0.5 * libm::erfc(-z * std::f64::consts::FRAC_1_SQRT_2);
        }
    };
    json!({"phi": nanoseconds(kernels::phi), "exp": nanoseconds(kernels::exp), "libm_erfc": nanoseconds(scalar)})
}

fn objective(path: &str) -> Result<Value, Box<dyn Error>> {
    let instance = Instance::from_json(&std::fs::read(path)?, Limits::NONE)?;
    let variances = vec![instance.budget / instance.means.len() as f64; instance.means.len()];
    let problem = Problem::new(instance)?;
    let (mut times, mut value) = (Vec::new(), 0.0);
    for threads in [1, 2] {
        let measure = |compute: &mut dyn FnMut() -> f64| seconds(|| value = compute());
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build()?;
        times.push(pool.install(|| kernels::with_value_and_gradient(&problem, &variances, measure)));
    }
    Ok(json!({"value": value, "seconds": times}))
}

fn main() -> Result<(), Box<dyn Error>> {
    let path = std::env::args().skip(1).find(|argument| !argument.starts_with("--"));
    println!("{}", path.map_or_else(|| Ok(functions()), |path| objective(&path))?);
    Ok(())
}
