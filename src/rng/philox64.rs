//! Philox4x64-10 with NumPy's buffering, so that a compiled simulator draws exactly what the
//! same function draws as plain Python.

const MULTIPLIERS: [u128; 2] = [0xD2E7_470E_E14C_6C93, 0xCA5A_8263_9512_1157];
const KEY_STEPS: [u64; 2] = [0x9E37_79B9_7F4A_7C15, 0xBB67_AE85_84CA_A73B];

#[inline]
fn block(counter: [u64; 4], mut key: [u64; 2]) -> [u64; 4] {
    let [mut a, mut b, mut c, mut d] = counter;
    for _ in 0..10 {
        let (p, q) = (
            u128::from(a) * MULTIPLIERS[0],
            u128::from(c) * MULTIPLIERS[1],
        );
        (a, b, c, d) = (
            (q >> 64) as u64 ^ b ^ key[0],
            q as u64,
            (p >> 64) as u64 ^ d ^ key[1],
            p as u64,
        );
        key = [0, 1].map(|i| key[i].wrapping_add(KEY_STEPS[i]));
    }
    [a, b, c, d]
}

/// The stream of one replication.
pub struct Generator {
    key: [u64; 2],
    counter: [u64; 4],
    buffer: [u64; 4],
    used: usize,
    spare_half: Option<u32>,
}

impl Generator {
    pub fn new(seed: u64, stream: u32, replication: u64) -> Self {
        Self {
            key: [seed, stream.into()],
            counter: [0, 0, 0, replication],
            buffer: [0; 4],
            used: 4,
            spare_half: None,
        }
    }

    pub fn has_drawn(&self) -> bool {
        self.counter[0] > 0
    }

    #[inline]
    pub fn next_u64(&mut self) -> u64 {
        if self.used >= 4 {
            self.refill();
        }
        self.used += 1;
        self.buffer[(self.used - 1) % 4]
    }

    #[inline(never)]
    fn refill(&mut self) {
        self.counter[0] += 1;
        self.buffer = block(self.counter, self.key);
        self.used = 0;
    }

    #[inline]
    pub fn next_u32(&mut self) -> u32 {
        self.spare_half.take().unwrap_or_else(|| {
            let word = self.next_u64();
            self.spare_half = Some((word >> 32) as u32);
            word as u32
        })
    }

    #[inline]
    pub fn next_f64(&mut self) -> f64 {
        (self.next_u64() >> 11) as f64 / (1u64 << 53) as f64
    }
}
