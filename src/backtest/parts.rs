//! The separate parts of a graph. Their luck is independent, since they share no member.

use crate::model::Instance;

/// Each member's part, numbered from 0.
pub(super) fn of_members(instance: &Instance) -> Vec<usize> {
    fn root(parents: &mut [usize], mut member: usize) -> usize {
        while parents[member] != member {
            parents[member] = parents[parents[member]];
            member = parents[member];
        }
        member
    }
    let count = instance.means.len();
    let mut parents: Vec<usize> = (0..count).collect();
    for pair in instance.sets.iter().flat_map(|sets| sets.iter()).flat_map(|set| set.windows(2)) {
        let (first, second) = (root(&mut parents, pair[0] as usize), root(&mut parents, pair[1] as usize));
        parents[first] = second;
    }
    let roots: Vec<usize> = (0..count).filter(|&member| parents[member] == member).collect();
    (0..count)
        .map(|member| root(&mut parents, member))
        .map(|found| roots.partition_point(|&other| other < found))
        .collect()
}
