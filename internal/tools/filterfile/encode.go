package filterfile

import (
	"context"
	"errors"
	"fmt"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/filter/cascade"
	"github.com/limelite-pki/limelite/filter/clubcard"
	"github.com/limelite-pki/limelite/filter/vacuum"
	"github.com/limelite-pki/limelite/internal/filterkit/params"
)

// An encoder builds a full filter and, if asked, the delta of the fresh keys.
type encoder func(ctx context.Context, u *filter.Universe, withDelta bool) (full, delta []byte, err error)

// encoder returns the encoder of the format, and what a delta's path ends in.
func (out Output) encoder(p params.File) (e encoder, deltaSuffix string, err error) {
	var format filter.Format
	switch out.Format {
	case "clubcard":
	case "cascade":
		format, err = cascade.Format{Compact: true}.WithParameters(p.Marshal())
	case "vacuum":
		format = vacuum.Format{Compact: true}
	default:
		return nil, "", fmt.Errorf("unknown format %q: use clubcard, cascade or vacuum", out.Format)
	}
	switch {
	case out.Parameters != "" && out.Format != "cascade":
		return nil, "", errors.New("--parameters is for cascades only")
	case out.V3 && out.Format != "clubcard":
		return nil, "", errors.New("--v3 is for clubcards only")
	case out.V3:
		return encodeClubcardV3, ".delta", nil
	case out.Format == "clubcard":
		return encodeClubcard, ".delta", nil
	}
	return func(ctx context.Context, u *filter.Universe, _ bool) (full, stash []byte, err error) {
		built, err := format.Build(ctx, u, nil)
		return built.Full, cascade.BuildStash(u), err
	}, ".stash", err
}

func encodeClubcard(ctx context.Context, u *filter.Universe, withDelta bool) (full, delta []byte, err error) {
	var base []byte
	if withDelta {
		base = []byte{} // a clubcard delta takes nothing from its base
	}
	built, err := clubcard.Format{}.Build(ctx, u, base)
	return built.Full, built.Delta, err
}

func encodeClubcardV3(ctx context.Context, u *filter.Universe, withDelta bool) (full, delta []byte, err error) {
	if full, delta, err = encodeClubcard(ctx, u, withDelta); err == nil {
		full, err = toV3(full)
	}
	if err == nil && withDelta {
		delta, err = toV3(delta)
	}
	return full, delta, err
}

// toV3 converts a clubcard. The builder checked the version 4 bytes, so toV3
// makes sure that the new ones convert back to those.
func toV3(v4 []byte) ([]byte, error) {
	f, err := clubcard.Parse(v4)
	if err != nil {
		return nil, err
	}
	v3 := f.MarshalV3()
	if back, err := clubcard.Parse(v3); err != nil || string(back.MarshalV4()) != string(v4) {
		return nil, errors.New("the clubcard changed in conversion to version 3")
	}
	return v3, nil
}
