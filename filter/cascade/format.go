package cascade

import (
	"context"
	"fmt"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/filter/internal/rewrite"
	"github.com/limelite-pki/limelite/internal/filterkit/params"
)

// Format is the [filter.Format] of cascades.
//
// The zero Format is for a series of releases: its layers have room to grow and
// keep the sizes of the base while those fit, which makes deltas small.
type Format struct {
	// Compact asks for the smallest full filter. It has no room to grow, and
	// its delta is about as large as itself.
	Compact bool

	params *params.File // nil for the default
}

// WithParameters returns a Format that builds by a parameter file, given in the
// form that a release logs. The file chooses the hash and the false-positive
// rates of the layers: see docs/reference/filters.md. Any Format reads the result.
func (f Format) WithParameters(file []byte) (Format, error) {
	p, err := params.ParseLogged(file)
	if err != nil {
		return Format{}, fmt.Errorf("cascade parameters: %w", err)
	}
	f.params = &p
	return f, nil
}

// Name returns "cascade".
func (Format) Name() string { return "cascade" }

// Layered returns false: a delta rewrites its base.
func (Format) Layered() bool { return false }

// Open is [Parse].
func (Format) Open(data []byte) (filter.Filter, error) { return codec().Open(data) }

// Build returns the cascade of u and, if base is not nil, the delta from base.
// It reads the parts three times: to count the good keys (which a Count mostly
// saves), to find those that pass the first layer, and to check the result.
func (f Format) Build(ctx context.Context, u *filter.Universe, base []byte) (filter.Built, error) {
	return codec().Build(base, func(old *Cascade) (filter.Built, error) { return f.build(ctx, u, old) })
}

func (f Format) build(ctx context.Context, u *filter.Universe, base *Cascade) (filter.Built, error) {
	var old []layer
	if base != nil {
		old = base.layers
	}
	b, err := newBuilder(u, f, old)
	if err != nil {
		return filter.Built{}, err
	}
	layers, err := b.build(ctx)
	if err != nil {
		return filter.Built{}, err
	}
	mode := hashMode(b.params.Hash)
	built := filter.Built{Full: encode(mode, layers)}
	if err := b.check(ctx, built.Full); err != nil {
		return filter.Built{}, err
	}
	if base != nil {
		built.Delta = encodeDelta(mode, old, layers, built.Full)
	}
	return built, nil
}

// Expand applies a delta to the full filter that it was built on, and returns
// the next full filter. It needs no issuers.
func (Format) Expand(base, download []byte, _ []filter.Issuer) ([]byte, error) {
	return codec().Expand(base, download)
}

func codec() rewrite.Codec[*Cascade] {
	return rewrite.Codec[*Cascade]{Name: Format{}.Name(), Parse: Parse, Apply: applyDelta}
}
