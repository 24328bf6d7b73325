package vacuum

import (
	"context"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/filter/internal/rewrite"
)

// Format is the [filter.Format] of cascades of vacuum filters.
//
// The zero Format is for a series of releases: its layers have room to grow,
// and a delta deletes from and inserts into those of the base.
type Format struct {
	// Compact asks for the smallest full filter. It has no room to grow, and
	// its delta is as large as itself.
	Compact bool
}

// Name returns "vacuum".
func (Format) Name() string { return cascadeName }

// Layered returns false: a delta rewrites its base.
func (Format) Layered() bool { return false }

// Open is [Parse].
func (Format) Open(data []byte) (filter.Filter, error) { return codec().Open(data) }

// Build returns the cascade of u and, if base is not nil, the delta from base.
// It reads the parts three times: to count the good keys, to find those that
// pass the first layer, and to check the result. It ignores each block's Count.
func (f Format) Build(ctx context.Context, u *filter.Universe, base []byte) (filter.Built, error) {
	return codec().Build(base, func(old *Cascade) (filter.Built, error) { return f.build(ctx, u, old) })
}

func (f Format) build(ctx context.Context, u *filter.Universe, base *Cascade) (filter.Built, error) {
	keys, err := newKeys(u)
	if err != nil {
		return filter.Built{}, err
	}
	b := &builder{keys: keys, compact: f.Compact}
	if base != nil && !f.Compact {
		b.base = base.layers
	}
	if err := b.build(ctx); err != nil {
		return filter.Built{}, err
	}
	built := filter.Built{Full: b.cascade.encode()}
	if err := keys.check(ctx, built.Full); err != nil {
		return filter.Built{}, err
	}
	if base != nil {
		built.Delta = encodeDelta(&b.cascade, b.edits, built.Full)
	}
	return built, nil
}

// Expand applies a delta to the full filter that it was built on, and returns
// the next full filter. It needs no issuers.
func (Format) Expand(base, download []byte, _ []filter.Issuer) ([]byte, error) {
	return codec().Expand(base, download)
}

func codec() rewrite.Codec[*Cascade] {
	return rewrite.Codec[*Cascade]{Name: cascadeName, Parse: Parse, Apply: applyDelta}
}
