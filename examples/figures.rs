//! Redraws the paper's figures as SVG and CSV: `cargo run --release --example figures [FOLDER]`.
//!
//! Eight variables join each set with probability `p`. Weighting every subset by its probability gives the exact
//! limit of many sets.

use std::error::Error;
use std::fmt::Write;
use std::path::{Path, PathBuf};

use plotters::coord::Shift;
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;
use varalloc::{Instance, Options, Pairing, Problem, allocate_paired, evaluate, solve};

type Outcome<T = ()> = Result<T, Box<dyn Error>>;
type Chart<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<RangedCoordf64, RangedCoordf64>>;

const COUNT: usize = 8;

struct Model {
    name: &'static str,
    means: [f64; COUNT],
    pairing: Option<Pairing>,
}

const MODELS: [Model; 4] = [
    Model { name: "independent with two means of 1", means: [0., 0., 0., 0., 0., 0., 1., 1.], pairing: None },
    Model { name: "independent", means: [0.0; COUNT], pairing: None },
    Model { name: "positive pairs", means: [0.0; COUNT], pairing: Some(Pairing::Positive) },
    Model { name: "negative pairs", means: [0.0; COUNT], pairing: Some(Pairing::Negative) },
];

struct Point {
    p: f64,
    value: f64,
    /// Largest first.
    variances: Vec<f64>,
}

fn best_at(model: &Model, p: f64) -> Outcome<Point> {
    let subsets = 1u32..1 << COUNT;
    let chance =
        |subset: u32| p.powi(subset.count_ones() as i32) * (1.0 - p).powi((COUNT as u32 - subset.count_ones()) as i32);
    let mut instance = Instance::new(model.means.to_vec());
    instance.sets =
        Some(subsets.clone().map(|subset| (0..COUNT as u32).filter(move |i| subset >> i & 1 == 1)).collect());
    instance.weights = Some(subsets.map(chance).collect());
    let problem = Problem::new(instance)?;
    let mut allocation = match model.pairing {
        Some(pairing) => allocate_paired(&problem, pairing, 0)?,
        None => solve(&problem, &Options::default())?.allocation(),
    };
    let value = evaluate(&problem, &allocation)?.objective;
    allocation.variances.sort_by(|a, b| b.total_cmp(a));
    Ok(Point { p, value, variances: allocation.variances })
}

fn axes<'a, 'b>(
    area: &'a DrawingArea<SVGBackend<'b>, Shift>,
    title: &str,
    y_label: &str,
    top: f64,
) -> Outcome<Chart<'a, 'b>> {
    let mut chart = ChartBuilder::on(area)
        .caption(title, ("sans-serif", 19))
        .margin(14)
        .x_label_area_size(40)
        .y_label_area_size(52)
        .build_cartesian_2d(0.0..1.06, 0.0..top)?;
    chart
        .configure_mesh()
        .max_light_lines(0)
        .bold_line_style(BLACK.mix(0.08))
        .label_style(("sans-serif", 15))
        .x_desc("p")
        .y_desc(y_label)
        .draw()?;
    Ok(chart)
}

fn figure_1(folder: &Path, curves: &[Vec<Point>]) -> Outcome {
    let path = folder.join("figure-1.svg");
    let page = SVGBackend::new(&path, (640, 420)).into_drawing_area();
    page.fill(&WHITE)?;
    let mut chart = axes(&page, "Best value per set, zero means", "value per set", 0.62)?;
    let colours = [RGBColor(31, 98, 196), RGBColor(23, 130, 70), RGBColor(200, 100, 10)];
    let mut csv = "model,p,value_per_set\n".to_owned();
    for ((model, curve), colour) in MODELS.iter().zip(curves).skip(1).zip(colours) {
        let style = colour.filled().stroke_width(2);
        chart
            .draw_series(LineSeries::new(curve.iter().map(|point| (point.p, point.value)), style).point_size(3))?
            .label(model.name)
            .legend(move |(x, y)| PathElement::new([(x, y), (x + 18, y)], style));
        curve.iter().try_for_each(|point| writeln!(csv, "{},{},{:.4}", model.name, point.p, point.value))?;
    }
    chart.configure_series_labels().position(SeriesLabelPosition::UpperLeft).label_font(("sans-serif", 14)).draw()?;
    page.present()?;
    Ok(std::fs::write(folder.join("figure-1.csv"), csv)?)
}

/// Stacked, because equal variances would hide each other as lines.
fn figure_2(folder: &Path, curves: &[Vec<Point>]) -> Outcome {
    let path = folder.join("figure-2.svg");
    let page = SVGBackend::new(&path, (960, 720)).into_drawing_area();
    page.fill(&WHITE)?;
    let mut csv = "model,p,rank,variance\n".to_owned();
    for (((model, curve), panel), letter) in MODELS.iter().zip(curves).zip(page.split_evenly((2, 2))).zip('a'..) {
        let mut chart = axes(&panel, &format!("({letter}) {}", model.name), "variances, largest first", 1.01)?;
        for Point { p, variances, .. } in curve {
            let mut bottom = 0.0;
            for (rank, variance) in variances.iter().enumerate() {
                let corners = [(p - 0.048, bottom), (p + 0.048, bottom + variance)];
                let shade = HSLColor(0.6, 0.65, 0.25 + 0.075 * rank as f64);
                chart.draw_series([shade.filled(), WHITE.into()].map(|style| Rectangle::new(corners, style)))?;
                writeln!(csv, "{},{p},{},{variance:.4}", model.name, rank + 1)?;
                bottom += variance;
            }
        }
    }
    page.present()?;
    Ok(std::fs::write(folder.join("figure-2.csv"), csv)?)
}

fn main() -> Outcome {
    let folder = std::env::args_os().nth(1).map_or_else(|| PathBuf::from("docs/images"), PathBuf::from);
    std::fs::create_dir_all(&folder)?;
    let curve = |model| (1..=COUNT).map(|step| best_at(model, step as f64 / COUNT as f64)).collect();
    let curves = MODELS.iter().map(curve).collect::<Outcome<Vec<Vec<Point>>>>()?;
    figure_1(&folder, &curves)?;
    figure_2(&folder, &curves)?;
    println!("wrote figure-1 and figure-2, as SVG and CSV, to {}", folder.display());
    Ok(())
}
