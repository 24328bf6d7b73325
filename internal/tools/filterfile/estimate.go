package filterfile

import (
	"math"

	"github.com/limelite-pki/limelite/filter/cascade"
	"github.com/limelite-pki/limelite/filter/clubcard"
	"github.com/limelite-pki/limelite/filter/vacuum"
)

// estimateBlock works a block's counts back from its sizes. Each approximate
// column has a bit for each member. The exact column has those, and one for
// each other key that gets through, which is one in 2^rank.
func estimateBlock(b clubcard.BlockInfo) Cost {
	if b.ApproxM == 0 {
		return uniform(b.Inverted)
	}
	// Builders pick a rank that lets one or two keys through for each member,
	// and may state a band up to some hundred bits short of its keys.
	const throughEach, overhang = 1.5, 96
	approx, exact := float64(b.ApproxM), float64(b.ExactM)
	switch {
	case b.Rank == 0 && b.ApproxM == 1 && exact >= 3*overhang:
		// All keys are in the exact column, and a third to two thirds are members.
		const bitsEach = 0.96
		return Cost{Certificates: new(whole(exact + overhang/2)), Bound: new(bitsEach * (exact + overhang/2) / 8)}
	case approx < overhang:
		return Cost{} // the band says little more than that its keys are few
	}
	through := exact - approx
	members := min(max(through/throughEach, approx), approx+overhang)
	return estimated(members, math.Ldexp(through, b.Rank), b.Inverted)
}

// settleTotals allows for the blocks with no estimate, or takes out a total that they
// could change much. Revocations and bounds go with bits, but a block of no bits may
// have any number of certificates.
func (r *Inspection) settleTotals(blocks []clubcard.BlockInfo) {
	var all, noRevoked, noBound uint64
	for i, b := range blocks {
		c := r.Issuers[i]
		if all += b.ColumnBits; c.Bound == nil {
			noBound += b.ColumnBits
		}
		if c.Revoked == nil {
			noRevoked += b.ColumnBits
		}
		if c.Certificates == nil {
			r.Total.Certificates = nil
		}
		if c.Revoked == nil && b.Inverted {
			r.Total.Revoked = nil
		}
	}
	if noRevoked > all/5 {
		r.Total.Revoked = nil
	}
	if noBound > all/3 {
		r.Total.Bound = nil
	} else if r.Total.Bound != nil {
		// The bound of such a block is between nothing and its size.
		r.Total.Bound = new(*r.Total.Bound + float64(noBound)/2/8)
	}
}

// uniform is the cost of one answer for all keys, however many they are.
func uniform(revoked bool) Cost {
	if revoked {
		return Cost{Bound: new(0.0)}
	}
	return Cost{Revoked: new(uint64(0)), Bound: new(0.0)}
}

// estimateCascade works the counts back from the top two layers. A layer's
// share of ones tells how many keys it holds, and how likely it is to let
// another key through into the next.
func estimateCascade(info cascade.Info) Cost {
	layers, inverted := info.Layers, info.Inverted
	// A layer that matches everything only swaps the two classes.
	for len(layers) > 0 && layers[0].Probes == 0 {
		layers, inverted = layers[1:], !inverted
	}
	if len(layers) == 0 || layers[0].Ones == 0 {
		return uniform(inverted)
	}
	members := held(layers[0])
	if len(layers) == 1 || layers[1].Probes == 0 { // nothing tells how many were turned away
		if inverted {
			return Cost{}
		}
		return Cost{Revoked: new(whole(members))}
	}
	through := math.Pow(float64(layers[0].Ones)/float64(layers[0].Bits), float64(layers[0].Probes))
	return estimated(members, held(layers[1])/max(through, 1.0/maxEstimate), inverted)
}

// held inverts ones = m(1 - e^(-kn/m)). A full layer counts as nearly full.
func held(l cascade.LayerInfo) float64 {
	m := float64(l.Bits)
	return -m / float64(l.Probes) * math.Log1p(-min(float64(l.Ones), m-0.5)/m)
}

// estimateVacuum is estimateCascade for a cascade of vacuum filters.
func estimateVacuum(info vacuum.Info) Cost {
	switch l := info.Layers; {
	case len(l) == 0 || l[0].Fingerprints == 0:
		return uniform(info.Inverted)
	case len(l) > 1:
		return estimated(fingerprinted(l[0]), fingerprinted(l[1])/l[0].Rate, info.Inverted)
	case info.Inverted: // nothing tells how many were turned away
		return Cost{}
	default:
		return Cost{Revoked: new(whole(fingerprinted(l[0])))}
	}
}

// fingerprinted estimates how many keys it took to give so many distinct fingerprints.
func fingerprinted(l vacuum.LayerInfo) float64 {
	if l.Fingerprints == 0 {
		return 0
	}
	taken := min(l.Rate, 0.99)
	return float64(l.Fingerprints) * -math.Log1p(-taken) / taken
}

func estimated(members, others float64, inverted bool) Cost {
	if inverted {
		members, others = others, members
	}
	return costOf(whole(members)+whole(others), whole(members))
}

// maxEstimate keeps the figures of an absurd file finite.
const maxEstimate = 1 << 40

func whole(x float64) uint64 { return uint64(math.Round(min(max(x, 0), maxEstimate))) }
