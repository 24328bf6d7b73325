package filterfile

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/internal/tools/crlitedir"
)

// An Input names the folders of Mozilla's layout that a filter is made from.
type Input struct {
	Known, Revoked string
	CTLogs         string // optional
	Reasons        string // the name of a set of reasons; all by default

	// Previous is the revoked folder of the run that a delta starts from.
	Previous string

	// PreviousKnown is the known folder of that run. Without it, each serial in
	// Previous is taken to be in that run's filter. That is false for one that
	// was revoked before it was known, which no filter would then carry.
	PreviousKnown string
}

// Universe reads the input. With Previous, Fresh is filled in.
func (in Input) Universe(ctx context.Context) (*filter.Universe, error) {
	if in.PreviousKnown != "" && in.Previous == "" {
		return nil, errors.New("--previous-known needs --previous")
	}
	reasons, err := crlitedir.ParseReasons(cmp.Or(in.Reasons, crlitedir.All.String()))
	if err != nil {
		return nil, err
	}
	opts := crlitedir.Options{CTLogs: in.CTLogs, Reasons: reasons}
	if in.PreviousKnown == "" {
		opts.Previous = in.Previous
		return crlitedir.Open(ctx, in.Known, in.Revoked, opts)
	}
	u, err := crlitedir.Open(ctx, in.Known, in.Revoked, opts)
	if err != nil {
		return nil, err
	}
	previous, err := crlitedir.Open(ctx, in.PreviousKnown, in.Previous, crlitedir.Options{Reasons: reasons})
	if err != nil {
		return nil, err
	}
	for i := range u.Blocks {
		b := &u.Blocks[i]
		b.Fresh = b.Revoked
		if j, found := findBlock(previous, b.Issuer); found {
			b.Fresh = without(b.Revoked, previous.Blocks[j].Revoked)
		}
	}
	return u, nil
}

// Universes is like Universe, and also returns that of the previous run, or nil.
func (in Input) Universes(ctx context.Context) (now, before *filter.Universe, err error) {
	if now, err = in.Universe(ctx); err != nil || in.Previous == "" {
		return now, nil, err
	}
	before, err = Input{Known: cmp.Or(in.PreviousKnown, in.Known), Revoked: in.Previous, Reasons: in.Reasons}.Universe(ctx)
	return now, before, err
}

// encoded returns the universe as one file should encode it: with Previous, the
// file is a delta, in which only the fresh revocations read as revoked.
func (in Input) encoded(ctx context.Context) (*filter.Universe, error) {
	u, err := in.Universe(ctx)
	if err == nil && in.Previous != "" {
		for i := range u.Blocks {
			u.Blocks[i].Revoked = u.Blocks[i].Fresh
		}
	}
	return u, err
}

func findBlock(u *filter.Universe, issuer filter.Issuer) (index int, found bool) {
	return slices.BinarySearchFunc(u.Blocks, issuer, func(b filter.Block, i filter.Issuer) int { return b.Issuer.Compare(i) })
}

func without(serials, old filter.Serials) (rest filter.Serials) {
	seen := map[string]bool{}
	for serial := range old.All() {
		seen[string(serial)] = true
	}
	for serial := range serials.All() {
		if !seen[string(serial)] {
			rest = rest.Append(serial)
		}
	}
	return rest
}
