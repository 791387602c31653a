//! Short dense vectors, in blocks of eight numbers that the compiler turns into vector instructions.

/// The `f32` numbers in a 256-bit vector register.
pub const LANES: usize = 8;

/// A vector whose length is no multiple of eight ends in zeros.
pub type Block = [f32; LANES];

/// Repeats a statement for each lane. Unlike a loop, it is quick in an unoptimised build too.
macro_rules! each_lane {
    ($lane:ident => $body:expr) => {
        each_lane!($lane => $body; 0 1 2 3 4 5 6 7)
    };
    ($lane:ident => $body:expr; $($number:literal)*) => {{
        $({
            let $lane: usize = $number;
            $body;
        })*
    }};
}
pub(super) use each_lane;

/// `total += scale · part`. `part` may be the longer.
#[inline(always)]
pub fn add_scaled(total: &mut [Block], scale: f32, part: &[Block]) {
    let mut block = 0;
    while block < total.len() {
        let (total, part) = (&mut total[block], part[block]);
        each_lane!(lane => total[lane] += scale * part[lane]);
        block += 1;
    }
}

/// The dot product over the length of `a`. `b` may be the longer.
#[inline(always)]
pub fn dot(a: &[Block], b: &[Block]) -> f32 {
    let (mut sums, mut block) = ([0.0; LANES], 0);
    while block < a.len() {
        let (a, b) = (&a[block], &b[block]);
        each_lane!(lane => sums[lane] += a[lane] * b[lane]);
        block += 1;
    }
    total(&sums)
}

#[inline(always)]
pub fn total(block: &Block) -> f32 {
    ((block[0] + block[4]) + (block[2] + block[6])) + ((block[1] + block[5]) + (block[3] + block[7]))
}

pub fn are_finite(blocks: &[Block]) -> bool {
    blocks.as_flattened().iter().all(|number| number.is_finite())
}
