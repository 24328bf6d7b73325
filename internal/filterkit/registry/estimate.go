package registry

import (
	"math"

	"github.com/limelite-pki/limelite/internal/filterkit/loose"
)

// uniform is the cost of one answer for all keys, however many they are.
func uniform(revoked bool) loose.Cost {
	if revoked {
		return loose.Cost{Bound: new(0.0)}
	}
	return loose.Cost{Revoked: new(uint64(0)), Bound: new(0.0)}
}

// estimated is the cost of so many keys that a filter holds, and so many others.
func estimated(members, others float64, inverted bool) loose.Cost {
	if inverted {
		members, others = others, members
	}
	return loose.CostOf(whole(members)+whole(others), whole(members))
}

// maxEstimate keeps the figures of an absurd file finite.
const maxEstimate = 1 << 40

func whole(x float64) uint64 { return uint64(math.Round(min(max(x, 0), maxEstimate))) }
