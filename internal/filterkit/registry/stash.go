package registry

import (
	"context"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/filter/cascade"
	"github.com/limelite-pki/limelite/internal/filterkit/loose"
)

// A stash is Mozilla's plain list of fresh revocations. It is the loose delta of
// each format whose own delta is no filter.
const stashSuffix = ".stash"

// encodeWithStash is the Encoder of such a format.
func encodeWithStash(ctx context.Context, format filter.Format, u *filter.Universe) (full, stash []byte, err error) {
	built, err := format.Build(ctx, u, nil)
	return built.Full, cascade.BuildStash(u), err
}

// mayBeStash looks for the length of an issuer after the u32 count that starts a record.
func mayBeStash(data []byte) bool {
	return len(data) == 0 || len(data) > 4 && int(data[4]) == len(filter.Issuer{})
}

func openStash(data []byte) (loose.File, error) {
	stash, err := cascade.ParseStash(data)
	if err != nil {
		return loose.File{}, err
	}
	return loose.Plain(stash, loose.Silent, func() loose.Description { return describeStash(stash) }), nil
}

func describeStash(stash *cascade.Stash) loose.Description {
	const recordHeader = 4 + 1 + len(filter.Issuer{})
	d := loose.Description{Format: "stash"}
	for issuer, serials := range stash.All() {
		cost := loose.Cost{Revoked: new(uint64(serials.Count())), Bytes: float64(recordHeader + len(serials))}
		d.Issuers = append(d.Issuers, loose.IssuerCost{Issuer: issuer, Cost: cost})
	}
	d.Total = loose.Sum(d.Issuers)
	return d
}
