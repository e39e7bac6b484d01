//! The unconnected parts of a graph. They share no member.

pub(crate) struct Parts {
    /// Each variable's part. Parts are numbered from 0, in the order of their first variables.
    pub of_variables: Vec<u32>,
    pub count: usize,
}

impl Parts {
    pub fn of<'a>(variables: usize, sets: impl Iterator<Item = &'a [u32]>) -> Self {
        fn root(parents: &mut [u32], mut member: u32) -> u32 {
            while parents[member as usize] != member {
                parents[member as usize] = parents[parents[member as usize] as usize];
                member = parents[member as usize];
            }
            member
        }
        // A parent is never later than its child, so one pass in order numbers every variable.
        let mut parents: Vec<u32> = (0..variables as u32).collect();
        for pair in sets.flat_map(|set| set.windows(2)) {
            let (first, second) = (root(&mut parents, pair[0]), root(&mut parents, pair[1]));
            parents[first.max(second) as usize] = first.min(second);
        }
        let mut count = 0;
        for variable in 0..variables {
            let parent = parents[variable] as usize;
            parents[variable] = if parent == variable { count as u32 } else { parents[parent] };
            count += usize::from(parent == variable);
        }
        Self { of_variables: parents, count }
    }
}
