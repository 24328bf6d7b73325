package tune

import (
	"math"
	"math/bits"
	"math/rand/v2"

	"github.com/limelite-pki/limelite/internal/filterkit/params"
	"github.com/limelite-pki/limelite/internal/filterkit/sizing"
)

// A trial is a cascade in the making whose keys are random, as the thesis's are.
// A random key's probes are random numbers, so a trial hashes nothing and keeps
// only counts. A copy goes on by itself, and with the same luck: that spares the
// search the layers above the one it is at, and pairs its candidates.
type trial struct {
	luck  uint64
	plan  sizing.Plan
	load  sizing.Load // of the next layer
	built int         // layers so far
	spent cost
}

// A cost is what the weights apply to. A build's time goes to hashing keys, and
// their number stands in for it: a timer's noise would drown what is sought.
type cost struct{ bytes, probes, hashed float64 }

const fileHeader, layerHeader = 4, 10 // in bytes

// A bench builds the layers of trials, and keeps its memory from one to the next.
type bench struct{ bits []uint64 }

// start returns a trial with its top layer.
func (b *bench) start(load sizing.Load, luck uint64) trial {
	// A build hashes every key once more, to check it.
	t := trial{luck: luck, load: load, spent: cost{bytes: fileHeader, hashed: float64(load.Held + load.Others)}}
	b.add(&t, t.plan.Top(load))
	return t
}

// step adds a layer to t, unless it is complete.
func (b *bench) step(t *trial, rate params.Rate) {
	if t.load.Held > 0 {
		b.add(t, t.plan.Next(t.load, rate))
	}
}

// finish returns the cost of t once it is complete.
func (b *bench) finish(t trial, rates *params.Rates) cost {
	for t.load.Held > 0 {
		b.step(&t, rates.At(t.built+1))
	}
	return t.spent
}

func (b *bench) add(t *trial, s sizing.Shape) {
	t.built++
	held, others := t.load.Held, t.load.Others
	hit := b.fill(s, held, rand.NewPCG(t.luck, uint64(2*t.built)))

	// A key of the others goes on to its next probe as long as it finds a 1.
	passing, probes := 1.0, 0.0
	for range s.K {
		passing, probes = passing*hit, probes+passing
	}
	t.spent.bytes += float64(layerHeader + s.M/8)
	t.spent.probes += float64(held)*float64(s.K) + float64(others)*probes
	t.spent.hashed += float64(held + others)
	t.load = sizing.Load{Held: binomial(rand.New(rand.NewPCG(t.luck, uint64(2*t.built+1))), others, passing), Others: held}
}

// fill sets the bits of a layer that holds so many keys, and returns the chance
// that a probe finds a 1. As in a real layer, h mod m favours the low bits.
func (b *bench) fill(s sizing.Shape, held uint64, source *rand.PCG) float64 {
	words, span := (s.M+63)/64, uint64(1)<<(8*sizing.Width(s.M))
	b.bits = append(b.bits[:0], make([]uint64, words)...)
	for range held * uint64(s.K) {
		i := uint32(source.Uint64()&(span-1)) % s.M
		b.bits[i/64] |= 1 << (i % 64)
	}
	onesBelow := func(end uint64) (n uint64) {
		for _, word := range b.bits[:end/64] {
			n += uint64(bits.OnesCount64(word))
		}
		if end%64 != 0 {
			n += uint64(bits.OnesCount64(b.bits[end/64] << (64 - end%64)))
		}
		return n
	}
	m := uint64(s.M)
	return float64(span/m*onesBelow(m)+onesBelow(span%m)) / float64(span)
}

// binomial draws how many of n keys pass, each with chance p.
func binomial(rng *rand.Rand, n uint64, p float64) (passed uint64) {
	if expected := float64(n) * p; expected*(1-p) >= 25 { // near enough to normal
		return uint64(min(max(math.Round(expected+rng.NormFloat64()*math.Sqrt(expected*(1-p))), 0), float64(n)))
	}
	if p > 0.5 {
		return n - binomial(rng, n, 1-p)
	}
	// Skip from each key that passes to the next.
	for at, miss := 0.0, math.Log1p(-p); p > 0; passed++ {
		if at += 1 + math.Floor(rng.ExpFloat64()/-miss); at > float64(n) {
			break
		}
	}
	return passed
}
