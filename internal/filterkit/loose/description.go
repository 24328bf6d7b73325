package loose

import (
	"cmp"
	"math"

	"github.com/limelite-pki/limelite/filter"
)

// A Description says where a file's bytes go.
type Description struct {
	Format  string // the name of a format, or "stash"
	Version int    // zero for none

	// Estimated marks the counts and bounds as worked out from the file alone.
	Estimated bool

	// Pooled, if the file does not keep issuers apart, is the word for such a file.
	Pooled string

	Total   Cost
	Issuers []IssuerCost
	Layout  Layout // may be nil
}

// A Layout is the part of a description that only one format has. As JSON it is
// an object, whose members join those that all formats have.
type Layout interface {
	// Traits returns a few words for each thing that sets the file apart.
	Traits() []string

	// Table returns lines of text under a line of headings, or nothing.
	Table() string
}

// A Cost is a size beside its information bound. What a file cannot tell is nil.
type Cost struct {
	Certificates *uint64 `json:"certificates"`
	Revoked      *uint64 `json:"revoked"`
	Bytes        float64 `json:"bytes"`

	// Bound is log2 of the number of ways to choose the revoked certificates,
	// in bytes. That of a file is the sum over its issuers.
	Bound *float64 `json:"bound_bytes"`
}

// An IssuerCost is one issuer's part of a file.
type IssuerCost struct {
	Issuer filter.Issuer `json:"issuer"`
	Cost
}

// CostOf returns the cost of known counts, without its size.
func CostOf(certificates, revoked uint64) Cost {
	return Cost{Certificates: &certificates, Revoked: &revoked, Bound: new(Bound(certificates, revoked))}
}

// Sum totals the counts and bounds that are known. It leaves out the sizes, since
// a file has bytes of no issuer.
func Sum(issuers []IssuerCost) (total Cost) {
	for _, c := range issuers {
		total.Certificates = add(total.Certificates, c.Certificates)
		total.Revoked = add(total.Revoked, c.Revoked)
		total.Bound = add(total.Bound, c.Bound)
	}
	return total
}

func add[T uint64 | float64](a, b *T) *T {
	if a == nil || b == nil {
		return cmp.Or(a, b)
	}
	return new(*a + *b)
}

// Bound returns the information bound of one issuer, in bytes.
func Bound(certificates, revoked uint64) float64 {
	logFactorial := func(n uint64) float64 {
		log, _ := math.Lgamma(float64(n) + 1)
		return log
	}
	good := max(certificates, revoked) - revoked
	nats := logFactorial(revoked+good) - logFactorial(revoked) - logFactorial(good)
	return max(nats, 0) / math.Ln2 / 8
}
