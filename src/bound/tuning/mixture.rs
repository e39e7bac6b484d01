/// A distribution over one variable's coordinate, on a few atoms.
///
/// The bound's dual lets each variable randomise and keep to the budget on average. The mixture tracks that
/// dual's solution; it steers the multipliers and never enters the proof.
#[derive(Clone, Copy)]
pub(in crate::bound) struct Mixture {
    coordinates: [f32; ATOMS],
    masses: [f32; ATOMS],
}

const ATOMS: usize = 4;

impl Mixture {
    pub fn certain(coordinate: f64) -> Self {
        Self { coordinates: [coordinate as f32; ATOMS], masses: std::array::from_fn(|atom| f32::from(atom == 0)) }
    }

    /// Each coordinate that has mass, with that mass.
    #[inline(always)]
    pub fn atoms(&self) -> impl Iterator<Item = (f64, f64)> {
        let atoms = self.coordinates.into_iter().zip(self.masses);
        atoms.filter(|(_, mass)| *mass > 0.0).map(|(coordinate, mass)| (f64::from(coordinate), f64::from(mass)))
    }

    pub fn mean_square(&self) -> f64 {
        self.atoms().map(|(coordinate, mass)| mass * coordinate * coordinate).sum()
    }

    pub fn fade(&mut self, factor: f64) {
        self.masses = self.masses.map(|mass| mass * factor as f32);
    }

    /// Adds an atom. Close atoms merge, and so do the closest two when there is no room.
    pub fn add(&mut self, coordinate: f32, mass: f32) {
        if mass <= 0.0 {
            return;
        }
        let is_close = |atom: &usize| {
            self.masses[*atom] > 0.0 && (self.coordinates[*atom] - coordinate).abs() <= 0.05 * coordinate
        };
        if let Some(atom) = (0..ATOMS).find(is_close).or_else(|| self.masses.iter().position(|&mass| mass == 0.0)) {
            (self.coordinates[atom], self.masses[atom]) =
                merged((self.coordinates[atom], self.masses[atom]), (coordinate, mass));
            return;
        }
        let mut atoms: [(f32, f32); ATOMS + 1] = std::array::from_fn(|atom| {
            if atom < ATOMS { (self.coordinates[atom], self.masses[atom]) } else { (coordinate, mass) }
        });
        atoms.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let loss = |atom: usize| {
            let ((low, low_mass), (high, high_mass)) = (atoms[atom], atoms[atom + 1]);
            (high - low).powi(2) / (high + low) * low_mass * high_mass / (low_mass + high_mass)
        };
        let closest = (0..ATOMS).min_by(|&a, &b| loss(a).total_cmp(&loss(b))).unwrap_or(0);
        atoms[closest] = merged(atoms[closest], atoms[closest + 1]);
        for atom in 0..ATOMS {
            (self.coordinates[atom], self.masses[atom]) = atoms[atom + usize::from(atom > closest)];
        }
    }
}

/// One atom with the same mass and the same mean spend.
fn merged(a: (f32, f32), b: (f32, f32)) -> (f32, f32) {
    let mass = a.1 + b.1;
    (if a.0 == b.0 { a.0 } else { ((a.1 * a.0 * a.0 + b.1 * b.0 * b.0) / mass).sqrt() }, mass)
}
